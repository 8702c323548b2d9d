package supervisor

import (
	"embed"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

//go:embed sh/*.sh
var sources embed.FS

var (
	library  = source("process", "site", "run", "watch")
	launcher = source("process", "launch")
	poller   = source("process", "poll")
)

func source(names ...string) string {
	var text strings.Builder
	for _, name := range names {
		content, err := sources.ReadFile("sh/" + name + ".sh")
		if err != nil {
			panic(err)
		}
		text.Write(content)
	}
	return text.String()
}

// greeting precedes every reply, and so sets it apart from what a server's
// login scripts print.
const greeting = "kedge-supervisor-reply"

// Exit statuses of the script.
const (
	exitReplaced   = 71
	exitNotStarted = 72
)

// script is the text for one shell. It travels on standard input, so that no
// value shows in a process list.
type script struct {
	text strings.Builder
	err  error
}

func (s *Site) script() *script { return new(script).set("root", s.root) }

var safeName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$`)

func checkName(name string) error {
	if !safeName.MatchString(name) {
		return fmt.Errorf("the name %q does not match %s", name, safeName)
	}
	return nil
}

func (s *Site) scriptFor(name string) *script {
	sc := s.script().call("enter", s.id, name)
	sc.err = checkName(name)
	return sc
}

func (s *script) line(text string) *script {
	s.text.WriteString(text + "\n")
	return s
}

func (s *script) set(variable, value string) *script { return s.line(variable + "=" + quote(value)) }

func (s *script) call(function string, args ...string) *script {
	return s.line(function + " " + quote(args...))
}

// String wraps the script in braces, so that one cut short by a dropped
// connection is a syntax error and not a shorter command.
func (s *script) String() string {
	return "{\n" + library + "printf '\\n%s\\n' " + greeting + "\n" + s.text.String() + "exit\n}\n"
}

func quote(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return strings.Join(quoted, " ")
}

func seconds(d time.Duration) string {
	return strconv.FormatFloat(max(d, time.Millisecond).Round(time.Millisecond).Seconds(), 'f', -1, 64)
}

func tenths(d time.Duration) string {
	const tenth = 100 * time.Millisecond
	return strconv.FormatInt(int64((d+tenth-1)/tenth), 10)
}
