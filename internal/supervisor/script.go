package supervisor

import (
	"bufio"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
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

// session is a running shell, whose reply is read from the embedded reader.
type session struct {
	*bufio.Reader
	ctx    context.Context
	cancel context.CancelFunc
	host   host
	cmd    *exec.Cmd
	stderr prefixBuffer
}

func (s *Site) spawn(ctx context.Context, stdin io.Reader, args ...string) (*session, error) {
	ctx, cancel := context.WithCancel(ctx)
	se := &session{ctx: ctx, cancel: cancel, host: s.host, cmd: s.host.shell(ctx, args...)}
	se.cmd.Stdin, se.cmd.Stderr = stdin, &se.stderr
	// A session of its own keeps the terminal's signals away.
	se.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	se.cmd.Cancel = func() error { return syscall.Kill(-se.cmd.Process.Pid, syscall.SIGKILL) }
	// A shared ssh connection may keep the pipes open after its first client ends.
	se.cmd.WaitDelay = 2 * time.Second
	stdout, err := se.cmd.StdoutPipe()
	if err == nil {
		err = se.cmd.Start()
	}
	if err != nil {
		cancel()
		return nil, s.host.explain(err, "")
	}
	se.Reader = bufio.NewReaderSize(stdout, 64<<10)
	return se, nil
}

// begin runs a script and reads up to the start of its reply.
func (s *Site) begin(ctx context.Context, sc *script) (*session, error) {
	if sc.err != nil {
		return nil, sc.err
	}
	se, err := s.spawn(ctx, strings.NewReader(sc.String()), "-s", "kedge-supervisor")
	for line := ""; err == nil && line != greeting; {
		line, err = se.next()
	}
	return se, err
}

// ask runs a script to its end and returns its reply.
func (s *Site) ask(ctx context.Context, sc *script) (string, error) {
	se, err := s.begin(ctx, sc)
	if err != nil {
		return "", err
	}
	reply, err := io.ReadAll(se)
	return strings.TrimSuffix(string(reply), "\n"), errors.Join(se.wait(), err)
}

// next reads a line. After an error the session is over.
func (se *session) next() (string, error) {
	line, err := se.ReadString('\n')
	if err != nil {
		return "", se.cutShort()
	}
	return strings.TrimSuffix(line, "\n"), nil
}

// cutShort ends a session whose reply ended early, and says why it did.
func (se *session) cutShort() error {
	if err := se.wait(); err != nil {
		return err
	}
	return fmt.Errorf("the supervisor's reply was cut short: %s", &se.stderr)
}

func (se *session) wait() error {
	defer se.cancel()
	err := se.cmd.Wait()
	switch {
	case err == nil, errors.Is(err, exec.ErrWaitDelay):
		return nil
	case se.ctx.Err() != nil:
		return se.ctx.Err()
	case se.cmd.ProcessState.ExitCode() == exitReplaced:
		return ErrReplaced
	case se.cmd.ProcessState.ExitCode() == exitNotStarted:
		return ErrNotStarted
	}
	return se.host.explain(err, se.stderr.String())
}

// Close ends the session without waiting for the rest of its reply.
func (se *session) Close() error {
	se.cancel()
	if se.cmd.ProcessState == nil {
		_ = se.cmd.Wait() // it reports the kill
	}
	return nil
}

// prefixBuffer keeps the first few lines' worth of what is written to it.
type prefixBuffer struct{ kept []byte }

func (b *prefixBuffer) Write(p []byte) (int, error) {
	b.kept = append(b.kept, p[:min(len(p), 2048-len(b.kept))]...)
	return len(p), nil
}

func (b *prefixBuffer) String() string { return strings.Join(strings.Fields(string(b.kept)), " ") }
