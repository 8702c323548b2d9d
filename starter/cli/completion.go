package cli

import (
	"fmt"
	"io"
	"strings"
)

// completeWord makes kedge list what can follow the words after it. The scripts below call it.
const completeWord = "__complete"

var completionScripts = map[string]string{
	"bash": `_kedge() { mapfile -t COMPREPLY < <(kedge __complete "${COMP_WORDS[@]:1:COMP_CWORD}"); }
complete -o default -F _kedge kedge`,
	"zsh": `#compdef kedge
_kedge() { local -a found=(${(f)"$(kedge __complete "${(@)words[2,CURRENT]}")"}); compadd -a found || _files }
compdef _kedge kedge`,
	"fish": `complete -c kedge -a '(kedge __complete (commandline -opc)[2..] (commandline -ct | string collect -a))'`,
}

func init() {
	register(command{
		name: "completion", args: "SHELL", summary: "print the completion script for bash, zsh or fish",
		example: "source <(kedge completion bash)",
		run: func(in *invocation) error {
			script, known := completionScripts[in.args[0]]
			if !known {
				return in.misuse("there is no script for %q: use bash, zsh or fish", in.args[0])
			}
			in.report(struct {
				Script string `json:"script"`
			}{script}, func() { in.say("%s", script) })
			return nil
		},
	})
}

// complete prints the commands or flags that begin with the last of args.
func complete(w io.Writer, args []string) {
	if len(args) == 0 {
		args = []string{""}
	}
	typed := args[len(args)-1]
	words, _, found := findCommand(args[:len(args)-1])
	candidates := wordsAfter(words)
	if found != nil && strings.HasPrefix(typed, "-") {
		for _, flag := range found.allFlags() {
			candidates = append(candidates, "--"+flag.Names()[0])
		}
	}
	for _, candidate := range candidates {
		if strings.HasPrefix(candidate, typed) {
			_, _ = fmt.Fprintln(w, candidate)
		}
	}
}
