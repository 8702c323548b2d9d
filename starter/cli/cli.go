// Package cli is the kedge command. Each command has a file, and registers itself.
//
// It is not for outside programs, which use package starter.
package cli

import (
	"context"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/stack"
)

// command is one thing that kedge does.
type command struct {
	// name is what the user types, such as "cluster apply".
	name string
	// args is shown in the help, and sets how many are taken: "ID", "ID [TASK]", "FILE...", "[FILE...]", "-- CMD...".
	// "[DIR]" is another way to give --config.
	args string
	// summary is one line; about, if set, says more; example is one command line or several.
	summary, about, example string
	flags                   []urfave.Flag
	// connects adds the flags that say where the state is, and roles those of each role as well.
	connects bool
	roles    []string
	// borrows names further settings of a role that it takes as flags.
	borrows []string
	run     func(*invocation) error
}

var (
	commands []command
	groups   = map[string]string{} // a first word → its summary
)

func register(c command) {
	for _, flag := range c.flags {
		if onOrOff, ok := flag.(*urfave.BoolFlag); ok {
			onOrOff.DisableDefaultText = true
		}
	}
	commands = append(commands, c)
}

// describeGroup gives the help for the commands that begin with a word.
func describeGroup(word, summary string) { groups[word] = summary }

// Main runs the command that args name, and returns the process's exit code.
func Main(host *stack.Host, args []string, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	in := &invocation{ctx: ctx, host: host, stdout: stdout, stderr: stderr, json: wantsJSON(args)}
	defer in.close()
	if len(args) > 0 && args[0] == completeWord {
		complete(stdout, args[1:])
		return exitDone
	}
	ordered, err := orderArguments(args)
	if err == nil {
		err = newApp(in).RunContext(ctx, append([]string{"kedge"}, ordered...))
	}
	return in.finish(err)
}

func newApp(in *invocation) *urfave.App {
	app := &urfave.App{
		Name: "kedge", HelpName: "kedge", Usage: "change clusters safely: kill it at any moment, and nothing fires twice",
		UsageText:   "kedge COMMAND [flags] [arguments]",
		Description: "Example:\n  kedge dag new my-workspace && kedge dag run my-workspace",
		Writer:      in.stdout, ErrWriter: in.stderr, HideHelpCommand: true, DisableSliceFlagSeparator: true,
		ExitErrHandler: func(*urfave.Context, error) {},
	}
	for _, c := range slices.SortedFunc(slices.Values(commands), func(a, b command) int { return strings.Compare(a.name, b.name) }) {
		group, name, nested := strings.Cut(c.name, " ")
		if !nested {
			app.Commands = append(app.Commands, c.urfave(in, c.name))
			continue
		}
		parent := app.Command(group)
		if parent == nil {
			parent = &urfave.Command{
				Name: group, Usage: groups[group], UsageText: "kedge " + group + " COMMAND [flags] [arguments]",
				Description: c.examples(), HideHelpCommand: true,
			}
			app.Commands = append(app.Commands, parent)
		}
		parent.Subcommands = append(parent.Subcommands, c.urfave(in, name))
	}
	return app
}

func (c command) urfave(in *invocation, name string) *urfave.Command {
	return &urfave.Command{
		Name: name, Usage: c.summary, UsageText: c.usage(), Description: strings.TrimSpace(c.about + "\n\n" + c.examples()),
		Flags: c.allFlags(), HideHelpCommand: true,
		OnUsageError: func(_ *urfave.Context, err error, _ bool) error { return c.misuse("%v", err) },
		Action: func(parsed *urfave.Context) error {
			in.flags, in.command, in.args = parsed, c, parsed.Args().Slice()
			if err := c.checkArguments(in.args); err != nil {
				return err
			}
			if err := in.takeDir(); err != nil {
				return err
			}
			if err := in.loadSettings(); err != nil {
				return err
			}
			return c.run(in)
		},
	}
}

func (c command) usage() string { return strings.TrimSpace("kedge " + c.name + " [flags] " + c.args) }

func (c command) examples() string {
	return "Example:\n  " + strings.ReplaceAll(c.example, "\n", "\n  ")
}
