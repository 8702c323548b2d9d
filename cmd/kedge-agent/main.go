// Command kedge-agent keeps one host on the release that the signed manifest gives it.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/internal/version"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

// usageError is a command line that no restart will mend.
type usageError struct{ error }

func misuse(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := newApp().RunContext(ctx, os.Args)
	stop()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "error:", terminal.SafeLines(err.Error()))
	if errors.As(err, new(usageError)) {
		os.Exit(exitUsage)
	}
	os.Exit(exitFailed)
}

func newApp() *cli.App {
	onUsageError := func(c *cli.Context, err error, _ bool) error {
		return misuse("%v; see `%s --help`", err, c.Command.HelpName)
	}
	app := &cli.App{
		Name: "kedge-agent", Usage: "keep this host on the release that the signed manifest gives it", Version: version.String(),
		Description:     "Example:\n  " + runExample,
		Commands:        []*cli.Command{runCommand(), statusCommand()},
		HideHelpCommand: true, OnUsageError: onUsageError,
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return misuse("there is no command %q: use run or status", c.Args().First())
			}
			return cli.ShowAppHelp(c)
		},
	}
	for _, command := range app.Commands {
		command.HideHelpCommand, command.OnUsageError = true, onUsageError
		command.Before = func(c *cli.Context) error {
			if c.Args().Present() {
				return misuse("`%s` takes only flags, and %q is none", c.Command.HelpName, c.Args().First())
			}
			return nil
		}
	}
	return app
}
