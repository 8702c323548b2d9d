package stack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/pace"
)

// A duty is something that exactly one of the processes on a data dir runs:
// whichever holds its file lock. The others stand by to take it over, and all
// give way to `kedge dev`. The kernel frees a lock when its holder dies, so
// none is ever left for a person to clear.
type duty struct {
	name  string
	start func(context.Context) (stop func(), err error)
	// endsWithProcess spares a slow stop where being cut off does no harm.
	endsWithProcess bool
}

const (
	standByEvery = 50 * time.Millisecond
	// startPatience bounds the wait for a server that another process is starting.
	startPatience = 2 * time.Minute
)

// keep runs the duty now if it is free, and from then on whenever it becomes free.
func (s *Stack) keep(ctx context.Context, d duty) error {
	if err := s.makeRunDir(); err != nil {
		return err
	}
	k := &keeper{Stack: s, duty: d, lock: flock.New(s.Settings.Path("run", d.name+".lock"))}
	if s.options.Dev != nil {
		if _, err := k.lock.TryLockContext(ctx, standByEvery); err != nil {
			return err
		}
	}
	if err := k.look(ctx); err != nil {
		return err
	}
	standing, standDown := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		k.standBy(standing)
	}()
	s.onClose(func() {
		standDown()
		<-done
		if d.endsWithProcess {
			heldUntilExit = append(heldUntilExit, k)
		} else {
			k.release()
		}
	})
	return nil
}

// heldUntilExit keeps the collector from closing the lock files of what still runs.
var heldUntilExit []*keeper

type keeper struct {
	*Stack
	duty
	lock *flock.Flock
	stop func() // nil unless this process has the duty
}

func (k *keeper) standBy(ctx context.Context) {
	for pause := standByEvery; pace.Sleep(ctx, pause); {
		pause = standByEvery
		if err := k.look(ctx); err != nil && ctx.Err() == nil {
			k.Logger.Error("could not take over", "duty", k.name, "error", err)
			pause = 2 * time.Second
		}
	}
}

func (k *keeper) look(ctx context.Context) error {
	if k.options.Dev == nil && k.DevIsRunning() {
		k.release()
		return nil
	}
	if k.stop != nil {
		return nil
	}
	if locked, err := k.lock.TryLock(); !locked {
		return err
	}
	stop, err := k.start(ctx)
	if err != nil {
		return errors.Join(err, k.lock.Unlock())
	}
	k.stop = stop
	return nil
}

func (k *keeper) release() {
	if k.stop != nil {
		k.stop()
		k.stop = nil
		_ = k.lock.Unlock() // closing the file cannot fail to free it
	}
}

func (s *Stack) makeRunDir() error { return makeRunDir(s.Settings.DataDir, s.Settings.Path("run")) }

func makeRunDir(dataDir, runDir string) error {
	if err := atomicfile.MkdirAll(runDir, 0o700); err != nil {
		return diag.Pos{Path: dataDir}.Errorf("data_dir_unusable", "cannot keep state here: %v", err).
			WithRemedy("set --data-dir or KEDGE_DATA_DIR to a directory that you can write to")
	}
	return nil
}

// serverDuty announces the server's address in a file that stays locked while
// it serves. So nobody dials a port that a dead server left to a stranger.
func (s *Stack) serverDuty(name string, start func() (Server, error)) duty {
	return duty{name: name, start: func(context.Context) (func(), error) {
		server, err := start()
		if err != nil {
			return nil, err
		}
		announcement := flock.New(s.addressFile(name))
		if err = atomicfile.Write(announcement.Path(), []byte(server.Address), 0o600); err == nil {
			err = announcement.Lock()
		}
		if err != nil {
			server.Stop()
			return nil, err
		}
		return func() {
			_ = announcement.Unlock()
			server.Stop()
		}, nil
	}}
}

func (s *Stack) addressFile(name string) string { return s.Settings.Path("run", name+".address") }

// addressOf returns where an embedded server listens now, or "".
func (s *Stack) addressOf(name string) string {
	if !isLocked(s.addressFile(name)) {
		return ""
	}
	address, _ := os.ReadFile(s.addressFile(name))
	return string(address)
}

// awaitServer waits until some process runs an embedded server.
func (s *Stack) awaitServer(ctx context.Context, name string) error {
	if s.options.Host == nil && s.addressOf(name) == "" && !s.DevIsRunning() {
		return diag.Pos{Path: s.Settings.DataDir}.Errorf("stack_not_running", "nothing runs %s for this data dir", name).
			WithRemedy("start `kedge dev`, or set NATS_URL and TEMPORAL_ADDRESS")
	}
	for began := time.Now(); s.addressOf(name) == ""; {
		if time.Since(began) > startPatience {
			return diag.Pos{Path: s.Settings.DataDir}.Errorf("stack_not_running", "another kedge process holds this data dir, but does not run %s", name).
				WithRemedy("end that process, or give this command the same NATS_URL and TEMPORAL_ADDRESS")
		}
		if !pace.Sleep(ctx, standByEvery/5) {
			return ctx.Err()
		}
	}
	return nil
}

func (s *Stack) dialServer(ctx context.Context, name string) (net.Conn, error) {
	address := s.addressOf(name)
	if address == "" {
		return nil, fmt.Errorf("the embedded %s is not running", name)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func isLocked(path string) bool {
	probe := flock.New(path, flock.SetFlag(os.O_RDONLY))
	defer func() { _ = probe.Close() }()
	free, err := probe.TryRLock()
	return err == nil && !free
}
