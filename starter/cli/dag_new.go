package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/workspace"
)

func init() {
	register(command{
		name: "dag new", args: "[DIR]", summary: "write a small workspace that runs as it is",
		example: "kedge dag new my-workspace && kedge dag run my-workspace",
		flags:   []urfave.Flag{workspaceFlag(), &urfave.StringFlag{Name: "infra", Value: "dev", Usage: "call its infra `NAME`"}},
		run:     runDAGNew,
	})
}

func runDAGNew(in *invocation) error {
	files, err := workspace.New(in.workspaceDir(), in.flags.String("infra"))
	if err != nil {
		return err
	}
	in.reportFiles(files, "  kedge dag run "+in.workspaceDir())
	return nil
}
