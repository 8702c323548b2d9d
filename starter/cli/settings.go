package cli

import (
	"os"
	"slices"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/settings"
)

// allFlags are the command's own, and those of the settings that it takes.
func (c command) allFlags() []urfave.Flag {
	flags := append(slices.Clone(c.flags),
		&urfave.BoolFlag{Name: "json", Usage: "print one JSON object", DisableDefaultText: true},
		&urfave.StringFlag{
			Name: settings.FileFlag, Usage: "read settings from the YAML `FILE` [$" + settings.FileEnv + "]",
			Category: connectionHeading, Hidden: !c.usesStack(),
		})
	for _, field := range c.settingFields() {
		// Values come through package settings, so that a flag, a variable and the file are read alike.
		usage, heading := field.Usage+" [$"+field.Env+"]", connectionHeading
		if slices.Contains(c.borrows, field.Flag) {
			heading = ""
		} else if len(field.Roles) > 0 {
			heading = "How it runs"
		}
		if field.IsList {
			flags = append(flags, &urfave.StringSliceFlag{Name: field.Flag, Usage: usage, Category: heading, DefaultText: field.Default})
			continue
		}
		hidden := heading == connectionHeading && !c.usesStack()
		flags = append(flags, &urfave.StringFlag{Name: field.Flag, Usage: usage, Category: heading, DefaultText: field.Default, Hidden: hidden})
	}
	return flags
}

const connectionHeading = "Where the state is"

func (c command) usesStack() bool { return c.connects || len(c.roles) > 0 }

// settingFields leaves out what the command defines for itself. Every command
// takes the connection's, so that a script can pass them to all alike.
func (c command) settingFields() []settings.Field {
	return slices.DeleteFunc(settings.Fields(), func(field settings.Field) bool {
		isForIt := len(field.Roles) == 0 || slices.Contains(c.borrows, field.Flag) ||
			slices.ContainsFunc(field.Roles, func(role string) bool { return slices.Contains(c.roles, role) })
		return !isForIt || findFlag(c.flags, field.Flag) != nil
	})
}

func findFlag(flags []urfave.Flag, name string) urfave.Flag {
	for _, flag := range flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

func (in *invocation) loadSettings() error {
	given := map[string][]string{}
	for _, field := range append(in.command.settingFields(), settings.Field{Flag: settings.FileFlag}) {
		switch {
		case !in.flags.IsSet(field.Flag):
		case field.IsList:
			given[field.Flag] = in.flags.StringSlice(field.Flag)
		default:
			given[field.Flag] = []string{in.flags.String(field.Flag)}
		}
	}
	loaded, err := settings.Load(given, os.Getenv)
	in.settings = &loaded
	switch {
	case !in.command.usesStack(): // it may not need them, and open says so if it does
		in.settingsErr = err
		return nil
	case diag.HasCode(err, settings.CodeInvalid):
		return exitWith(exitUsage, err)
	}
	return err
}
