package cli

import (
	"slices"
	"strconv"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
)

const codeUsage = "bad_usage"

// badUsage is the error for a command line that makes no sense. It exits 2.
func badUsage(remedy, format string, args ...any) error {
	return exitWith(exitUsage, diag.Errorf(codeUsage, format, args...).WithRemedy("%s", remedy))
}

// orderArguments returns the command's words, then its flags, then its
// arguments, since urfave/cli stops reading flags at the first argument.
func orderArguments(args []string) ([]string, error) {
	if slices.Equal(args, []string{"--version"}) {
		return []string{"version"}, nil
	}
	if len(args) > 0 && args[0] == "help" {
		args = append(slices.Clone(args[1:]), "--help")
	}
	words, rest, found := findCommand(args)
	switch {
	case found == nil:
		return helpOrUnknown(words, rest)
	case wantsHelp(rest):
		return append(words, "--help"), nil
	}
	known := found.allFlags()
	var flags, arguments []string
	for i := 0; i < len(rest); i++ {
		if rest[i] == "--" {
			arguments = append(arguments, rest[i+1:]...)
			break
		}
		name, hasValue, isFlag := flagName(rest[i])
		if !isFlag {
			arguments = append(arguments, rest[i])
			continue
		}
		flag := findFlag(known, name)
		if flag == nil {
			return nil, found.unknownFlag(name, known)
		}
		if flags = append(flags, rest[i]); takesValue(flag) && !hasValue {
			if i++; i == len(rest) {
				return nil, found.misuse("--%s needs a value", name)
			}
			flags = append(flags, rest[i])
		}
	}
	return slices.Concat(words, flags, []string{"--"}, arguments), nil
}

// findCommand takes a command's words out of args. Flags may stand before them.
func findCommand(args []string) (words, rest []string, found *command) {
	for i := 0; i < len(args); i++ {
		if args[i] == "--" {
			return words, append(rest, args[i:]...), nil
		}
		if name, hasValue, isFlag := flagName(args[i]); isFlag {
			if rest = append(rest, args[i]); !hasValue && i+1 < len(args) && someCommandTakesValue(name) {
				i++
				rest = append(rest, args[i])
			}
			continue
		}
		words = append(words, args[i])
		if at := slices.IndexFunc(commands, func(c command) bool { return c.name == strings.Join(words, " ") }); at >= 0 {
			return strings.Fields(commands[at].name), append(rest, args[i+1:]...), &commands[at]
		}
		if len(wordsAfter(words)) == 0 {
			break
		}
	}
	return words, rest, nil
}

func someCommandTakesValue(name string) bool {
	return slices.ContainsFunc(commands, func(c command) bool { return takesValue(findFlag(c.allFlags(), name)) })
}

// wordsAfter lists the words that can follow the given ones in a command's name.
func wordsAfter(words []string) (next []string) {
	for _, c := range commands {
		if name := strings.Fields(c.name); len(name) > len(words) && slices.Equal(name[:len(words)], words) {
			next = append(next, name[len(words)])
		}
	}
	slices.Sort(next)
	return slices.Compact(next)
}

func helpOrUnknown(words, rest []string) ([]string, error) {
	next := wordsAfter(words)
	switch {
	case len(next) == 0:
		known := wordsAfter(words[:len(words)-1])
		return nil, badUsage(diag.Suggest(words[len(words)-1], known)+" (`kedge --help` lists them all)", "there is no command %q", "kedge "+strings.Join(words, " "))
	case wantsHelp(rest) || len(words)+len(rest) == 0:
		return append(words, "--help"), nil
	}
	return nil, badUsage("use one of: "+strings.Join(next, ", "), "`%s` needs a command", strings.Join(append([]string{"kedge"}, words...), " "))
}

func flagName(arg string) (name string, hasValue, isFlag bool) {
	if _, err := strconv.ParseFloat(arg, 64); err == nil || arg == "-" || !strings.HasPrefix(arg, "-") {
		return "", false, false
	}
	name, _, hasValue = strings.Cut(strings.TrimPrefix(arg[1:], "-"), "=")
	return name, hasValue, true
}

func takesValue(flag urfave.Flag) bool {
	documented, ok := flag.(urfave.DocGenerationFlag)
	return ok && documented.TakesValue()
}

// hasFlag looks for a flag before the command line is understood.
func hasFlag(args []string, spellings ...string) bool {
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	return slices.ContainsFunc(args, func(arg string) bool { return slices.Contains(spellings, arg) })
}

func wantsHelp(args []string) bool { return hasFlag(args, "--help", "-help", "-h") }
func wantsJSON(args []string) bool { return hasFlag(args, "--json", "-json", "--json=true") }

func (c command) unknownFlag(name string, known []urfave.Flag) error {
	var names []string
	for _, flag := range known {
		names = append(names, "--"+flag.Names()[0])
	}
	remedy := diag.Suggest("--"+name, names)
	if !strings.HasPrefix(remedy, "did you mean") {
		remedy = "`kedge " + c.name + " --help` lists the flags; put -- before arguments that begin with a dash"
	} else if strings.Contains(c.args, "-- ") {
		remedy += " If the flag is your command's, put -- before the command"
	}
	return badUsage(remedy, "`kedge %s` has no flag --%s", c.name, name)
}

func (c command) checkArguments(args []string) error {
	names := strings.Fields(strings.ReplaceAll(c.args, "-- ", ""))
	for i, word := range names {
		switch name := strings.Trim(word, "[]."); {
		case i >= len(args) && !strings.HasPrefix(word, "["):
			return c.misuse("%s is missing", name)
		case i < len(args) && args[i] == "": // as from an unset variable, which must not mean "all" or "here"
			return c.misuse("%s is empty", name)
		}
	}
	if len(args) > len(names) && !strings.Contains(c.args, "...") {
		return c.misuse("the argument %q is one too many", args[len(names)])
	}
	return nil
}

// misuse is badUsage where the remedy is the command's own form.
func (c command) misuse(format string, args ...any) error {
	return badUsage("write `"+c.usage()+"`; --help has an example", format, args...)
}
