package cli

import (
	"cmp"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/userfile"
)

// These flags have one spelling and one meaning in every command that takes them.

// configFlag names the directory of files that a command reads.
func configFlag(fallback, usage string) urfave.Flag {
	return &urfave.StringFlag{Name: "config", Value: fallback, Usage: usage, Action: func(_ *urfave.Context, dir string) error {
		if dir == "" { // as from an unset variable
			return badUsage("name a directory, or leave the flag out", "--config is empty")
		}
		return nil
	}}
}

// takeDir reads the argument [DIR] as --config.
func (in *invocation) takeDir() error {
	switch {
	case in.command.args != "[DIR]" || len(in.args) == 0:
		return nil
	case in.flags.IsSet("config"):
		return in.misuse("give DIR or --config, not both")
	}
	return in.flags.Set("config", in.args[0])
}

func actorFlag() urfave.Flag {
	return &urfave.StringFlag{Name: "as", Usage: "record `ACTOR` as the one who did it", DefaultText: "$KEDGE_ACTOR, or your login"}
}

// actingAs is the actor of a command that has actorFlag.
func (in *invocation) actingAs() string {
	return cmp.Or(strings.TrimSpace(in.flags.String("as")), actor())
}

func outFlag(fallback, usage string) urfave.Flag {
	return &urfave.StringFlag{Name: "out", Aliases: []string{"o"}, Value: fallback, Usage: usage}
}

// outFile is the file that outFlag names. It is empty for standard output, which - also stands for.
func (in *invocation) outFile() string {
	if path := in.flags.String("out"); path != "-" {
		return path
	}
	return ""
}

func limitFlag() urfave.Flag {
	return &urfave.UintFlag{Name: "limit", Value: 100, Usage: "at most `N`; 0 means all"}
}

// timeFlag takes a length of time, which is checked before the command runs.
func timeFlag(name, fallback, usage string) urfave.Flag {
	return &urfave.StringFlag{Name: name, Value: fallback, Usage: usage, Action: func(_ *urfave.Context, text string) error {
		if _, err := userfile.ParseDuration(text); err != nil {
			return badUsage(err.Error(), "--%s is %.80q", name, text)
		}
		return nil
	}}
}

// duration is the value of a timeFlag, or 0 if it has none.
func (in *invocation) duration(name string) time.Duration {
	duration, _ := userfile.ParseDuration(in.flags.String(name))
	return duration
}

// milliseconds is duration, rounded up so that a short limit does not become none.
func (in *invocation) milliseconds(name string) int64 {
	return (in.duration(name) + time.Millisecond - 1).Milliseconds()
}
