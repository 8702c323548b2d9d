package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/backup"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "restore", args: "FILE", summary: "copy a backup into an empty log", connects: true,
		about:   "Stop every role first, and give them an empty Temporal namespace afterwards.\nIt starts no work. If it is cut short, run it again.",
		example: "kedge restore kedge-monday.zip --data-dir restored",
		flags:   []urfave.Flag{&urfave.BoolFlag{Name: "dry-run", Usage: "only check the file, and say what it holds"}},
		run:     runRestore,
	})
}

func runRestore(in *invocation) error {
	file, err := backup.Open(in.args[0])
	if err != nil {
		return err
	}
	defer file.Close()
	if in.flags.Bool("dry-run") {
		in.reportBackup(in.args[0], file.Manifest)
		return nil
	}
	s, err := in.openWith(needLog, stack.Options{StreamsOnly: true})
	if err != nil {
		return err
	}
	open, err := file.Restore(in.ctx, s.Streams)
	if err != nil {
		return err
	}
	in.reportBackup(in.args[0], file.Manifest)
	in.report(struct {
		Open []schemas.ID `json:"open_executions"`
	}{append([]schemas.ID{}, open...)}, nil)
	for _, id := range open {
		in.warn(diag.Warnf("open_in_backup", "execution %s was open, and the log does not know which of its steps ran after the backup", id).
			WithRemedy("`kedge cancel %s` ends it; `kedge recover` carries on, and may repeat those steps", id))
	}
	return nil
}
