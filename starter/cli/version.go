package cli

import (
	"runtime"

	"github.com/kedgeworks/kedge/internal/version"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{name: "version", summary: "print this build's version", example: "kedge version --json", run: func(in *invocation) error {
		platform := runtime.GOOS + "/" + runtime.GOARCH
		in.report(struct {
			Version     string `json:"version"`
			Go          string `json:"go"`
			Platform    string `json:"platform"`
			EventFormat int    `json:"event_format"`
		}{version.String(), runtime.Version(), platform, schemas.EventFormat}, func() {
			in.say("kedge %s (%s, %s)", version.String(), runtime.Version(), platform)
		})
		return nil
	}})
}
