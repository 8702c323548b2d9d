package supervisor

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/kedgeworks/kedge/internal/capped"
)

// session is a running shell, whose reply is read from the embedded reader.
type session struct {
	*bufio.Reader
	ctx    context.Context
	cancel context.CancelFunc
	host   host
	cmd    *exec.Cmd
	stderr capped.Buffer
}

func (s *Site) spawn(ctx context.Context, stdin io.Reader, args ...string) (*session, error) {
	ctx, cancel := context.WithCancel(ctx)
	se := &session{ctx: ctx, cancel: cancel, host: s.host, cmd: s.host.shell(ctx, args...), stderr: capped.Buffer{Limit: 2 << 10}}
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
	return fmt.Errorf("the supervisor's reply was cut short: %s", se.complaint())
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
	return se.host.explain(err, se.complaint())
}

// Close ends the session without waiting for the rest of its reply.
func (se *session) Close() error {
	se.cancel()
	if se.cmd.ProcessState == nil {
		_ = se.cmd.Wait() // it reports the kill
	}
	return nil
}

// complaint is the start of the shell's standard error, on one line.
func (se *session) complaint() string {
	return strings.Join(strings.Fields(string(se.stderr.Kept)), " ")
}
