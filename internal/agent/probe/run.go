package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	maxReason = 512
	// A failing probe runs again soon, so that a service that is still
	// starting, or one blip, does not use up the failure threshold.
	firstRetry = 250 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// Site is where probes run.
type Site struct {
	Dir string   // of the release
	Env []string // of exec probes, and the source of ${NAME} in the others
}

// Result is the verdict of one run.
type Result struct {
	Began   time.Time
	Status  schemas.ProbeStatus
	Reason  string
	Failing []schemas.ControlResult // of an evidence probe
}

// Watch runs the probe at once, at its interval, and once more at alsoAt, until ctx ends.
func (p Probe) Watch(ctx context.Context, site Site, alsoAt time.Time, report func(Result)) {
	for retry := firstRetry; ; {
		result := p.Run(ctx, site)
		if ctx.Err() != nil {
			return
		}
		report(result)
		if p.RunOnce {
			return
		}
		pause := secondsOr(p.IntervalSeconds, 30)
		if result.Status == schemas.ProbePass {
			retry = firstRetry
		} else {
			pause, retry = min(pause, retry), min(2*retry, lastRetry)
		}
		if result.Began.Before(alsoAt) {
			pause = min(pause, time.Until(alsoAt))
		}
		if !pace.Sleep(ctx, pause) {
			return
		}
	}
}

// Run runs the probe once. Whatever goes wrong is a failure.
func (p Probe) Run(ctx context.Context, site Site) Result {
	timeout := secondsOr(p.TimeoutSecs, 10)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	result := Result{Began: time.Now(), Status: schemas.ProbePass}
	var err error
	switch p.Kind {
	case "http":
		err = p.get(ctx, site)
	case "tcp":
		err = p.connect(ctx, site)
	case "exec":
		err = p.execute(ctx, site)
	case "evidence":
		result.Failing, err = p.weigh(site)
	default:
		err = fmt.Errorf("unknown kind %q", p.Kind)
	}
	if err == nil {
		return result
	}
	if ctx.Err() != nil {
		err = fmt.Errorf("no answer within %s", timeout)
	}
	reason := err.Error()
	result.Status, result.Reason = schemas.ProbeFail, strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "")
	return result
}

// client judges the service itself: no proxy, no redirect, and no connection
// left over from the release before.
var client = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func (p Probe) get(ctx context.Context, site Site) error {
	url, err := site.expand(p.URL)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	_ = response.Body.Close()
	if want := cmp.Or(p.ExpectStatus, http.StatusOK); response.StatusCode != want {
		return fmt.Errorf("status %d, not %d", response.StatusCode, want)
	}
	return nil
}

func (p Probe) connect(ctx context.Context, site Site) error {
	host, hostErr := site.expand(cmp.Or(p.Host, "127.0.0.1"))
	port, portErr := site.expand(p.Port)
	if err := errors.Join(hostErr, portErr); err != nil {
		return err
	}
	dialer := net.Dialer{Timeout: secondsOr(p.ConnectTimeoutSecs, 5)}
	conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(host, port))
	if err != nil {
		return err
	}
	return conn.Close()
}

func (p Probe) execute(ctx context.Context, site Site) error {
	if len(p.Command) == 0 {
		return errors.New("the command is empty")
	}
	var output tail
	command := exec.CommandContext(ctx, p.Command[0], p.Command[1:]...)
	command.Dir, command.Env, command.Stdout, command.Stderr = site.Dir, site.Env, &output, &output
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	command.WaitDelay = time.Second
	err := command.Run()
	if err == nil || errors.Is(err, exec.ErrWaitDelay) {
		return nil
	}
	if said := strings.TrimSpace(string(output)); said != "" {
		return fmt.Errorf("%w: %s", err, said)
	}
	return err
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	const keep = maxReason - 64
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-keep):]
	return len(p), nil
}

var variable = regexp.MustCompile(`\$\{\w+\}`)

// expand fills in ${NAME}, which lets one release serve hosts that differ.
func (s Site) expand(text string) (string, error) {
	var err error
	text = variable.ReplaceAllStringFunc(text, func(reference string) string {
		name := reference[2 : len(reference)-1]
		for _, entry := range slices.Backward(s.Env) {
			if value, ok := strings.CutPrefix(entry, name+"="); ok {
				return value
			}
		}
		err = fmt.Errorf("%s is not set in the agent's environment", name)
		return ""
	})
	return text, err
}
