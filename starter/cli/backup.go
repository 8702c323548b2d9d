package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/backup"
	"github.com/kedgeworks/kedge/internal/diag"
)

func init() {
	register(command{
		name: "backup", args: "FILE", summary: "copy the log, the byte source and commands' output to a file", connects: true,
		about:   "Work may go on meanwhile. The bucket, the certificate authority and clusters' storage are not in it.",
		example: "kedge backup kedge-monday.zip",
		flags:   []urfave.Flag{&urfave.BoolFlag{Name: "force", Usage: "replace FILE if it exists"}},
		run:     runBackup,
	})
}

func runBackup(in *invocation) error {
	path, write := in.args[0], atomicfile.CreateFrom
	if in.flags.Bool("force") {
		write = atomicfile.WriteFrom
	}
	if info, err := os.Lstat(path); err == nil && (!in.flags.Bool("force") || !info.Mode().IsRegular()) {
		return diag.Pos{Path: path}.Errorf("file_exists", "something has this name already").WithRemedy("choose another, or give --force to replace a regular file")
	}
	s, err := in.open(needLog)
	if err != nil {
		return err
	}
	var manifest backup.Manifest
	err = write(path, 0o600, func(w io.Writer) (err error) {
		manifest, err = backup.Write(in.ctx, s.Streams, w)
		return err
	})
	if err != nil {
		return unwritable(path, err)
	}
	in.reportBackup(path, manifest)
	if manifest.Streams[0].State.Msgs == 0 {
		in.warn(diag.Warnf("log_empty", "the log holds no events").WithRemedy("check that NATS_URL or --data-dir names the one you meant"))
	}
	return nil
}

func (in *invocation) reportBackup(path string, manifest backup.Manifest) {
	type stream struct {
		Name     string `json:"name"`
		Messages uint64 `json:"messages"`
		Bytes    uint64 `json:"bytes"`
	}
	var streams []stream
	var rows [][]string
	for _, s := range manifest.Streams {
		streams = append(streams, stream{s.Config.Name, s.State.Msgs, s.State.Bytes})
		rows = append(rows, []string{s.Config.Name, fmt.Sprint(s.State.Msgs), fmt.Sprint(s.State.Bytes)})
	}
	in.report(struct {
		File    string    `json:"file"`
		Created time.Time `json:"created_at"`
		Streams []stream  `json:"streams"`
	}{path, manifest.Created, streams}, func() {
		in.say("%s holds the state of %s", path, manifest.Created.Format(time.RFC3339))
		in.table([]string{"STREAM", "MESSAGES", "BYTES"}, rows)
	})
}
