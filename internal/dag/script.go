package dag

import (
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

func parseScript(source string) (*syntax.File, error) {
	return syntax.NewParser(syntax.Variant(syntax.LangPOSIX)).Parse(strings.NewReader(source), "")
}

// CheckScript refuses what a POSIX shell could not parse, before anything runs.
func CheckScript(script Text) error {
	if len(script.Source) > MaxCommandBytes {
		return script.At.Errorf("command_too_long", "the command is longer than %d KiB", MaxCommandBytes>>10).
			WithRemedy("move it to a script in the workspace")
	}
	if _, err := parseScript(script.Source); err != nil {
		return script.At.Errorf("shell_syntax", "shell syntax error in the command, at %v", err).
			WithRemedy("write it for POSIX sh, or name another shell in a list: [bash, -c, ...]")
	}
	return nil
}

// Words returns the plain words of the commands in a script: the programs and
// their arguments, but nothing that is expanded and no target of a redirection.
func Words(script string) []string {
	if len(script) > MaxCommandBytes {
		return nil
	}
	file, err := parseScript(script)
	if err != nil {
		return nil
	}
	var words []string
	syntax.Walk(file, func(node syntax.Node) bool {
		if call, ok := node.(*syntax.CallExpr); ok {
			for _, arg := range call.Args {
				if word, plain := literal(arg.Parts); plain {
					words = append(words, word)
				}
			}
		}
		return true
	})
	return words
}

func literal(parts []syntax.WordPart) (word string, plain bool) {
	for _, part := range parts {
		switch part := part.(type) {
		case *syntax.Lit:
			word += part.Value
		case *syntax.SglQuoted:
			word += part.Value
		case *syntax.DblQuoted:
			quoted, plain := literal(part.Parts)
			if !plain {
				return "", false
			}
			word += quoted
		default:
			return "", false
		}
	}
	return word, true
}
