package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/kedgeworks/kedge/internal/pace"
)

// Local opens the site in dir, making it if need be. Commands start from env.
func Local(ctx context.Context, dir string, env []string) (*Site, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	h, root := local{sh: "/bin/sh", env: env}, filepath.Join(dir, "v1")
	if id, _ := os.ReadFile(filepath.Join(root, "id")); len(id) > 0 { // saves a process
		return &Site{id: strings.TrimSpace(string(id)), root: root, host: h}, nil
	}
	return identify(ctx, h, dir)
}

// local reads a run's files itself, so that a quiet command costs no processes.
type local struct {
	sh  string
	env []string
}

func (l local) shell(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, l.sh, args...)
	cmd.Dir, cmd.Env = "/", append([]string{}, l.env...) // nil would mean this process's own
	return cmd
}

func (local) explain(err error, stderr string) error {
	return fmt.Errorf("supervisor: %w", withDetail(err, stderr))
}

func withDetail(err error, detail string) error {
	if detail == "" {
		return err
	}
	return fmt.Errorf("%s (%w)", detail, err)
}

func (l local) watch(ctx context.Context, s *Site, name string, feed Feed) (Outcome, error) {
	if err := l.checkClaim(s, name); err != nil {
		return Outcome{}, err
	}
	for began := time.Now(); ; {
		alive, err := held(s.path(name, "alive"))
		if err != nil {
			return Outcome{}, err
		}
		var sizes [2]int64
		for _, stream := range streams {
			if sizes[stream], err = feedFile(s.path(name, stream.String()), stream, &feed); err != nil {
				return Outcome{}, err
			}
		}
		if !alive {
			record, err := os.ReadFile(s.path(name, "exit"))
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return Outcome{}, err
			}
			return parseOutcome(string(record), sizes)
		}
		// Looking often at first keeps short commands short.
		if !pace.Sleep(ctx, min(2*time.Millisecond+time.Since(began)/10, 100*time.Millisecond)) {
			return Outcome{}, ctx.Err()
		}
	}
}

func (local) checkClaim(s *Site, name string) error {
	_, unclaimed := os.Stat(filepath.Join(s.root, "claims", name))
	id, err := os.ReadFile(filepath.Join(s.root, "id"))
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case strings.TrimSpace(string(id)) != s.id:
		return ErrReplaced
	case errors.Is(unclaimed, fs.ErrNotExist):
		return ErrNotStarted
	}
	return unclaimed
}

func (l local) claimed(s *Site, name string) (bool, error) {
	if err := checkName(name); err != nil {
		return false, err
	}
	err := l.checkClaim(s, name)
	if errors.Is(err, ErrNotStarted) {
		return false, nil
	}
	return err == nil, err
}

func (l local) note(s *Site, name string) (string, error) {
	if _, err := l.claimed(s, name); err != nil {
		return "", err
	}
	if _, err := os.Stat(s.path(name, "unstarted")); err == nil {
		return "", ErrNotStarted
	}
	note, err := os.ReadFile(s.path(name, "note"))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSuffix(string(note), "\n"), err
}

// furnish makes a new run's directory and FIFOs, which would cost the script two
// processes. It makes alive last, as the script does, and leaves any trouble to it.
func (l local) furnish(s *Site, name string) {
	if claimed, err := l.claimed(s, name); claimed || err != nil || os.Mkdir(s.path(name, ""), 0o777) != nil {
		return
	}
	for _, fifo := range []string{"stdout.pipe", "stderr.pipe", "alive"} {
		if syscall.Mkfifo(s.path(name, fifo), 0o666) != nil {
			return
		}
	}
}

// forget renews the claim before it removes the run, as the script does.
func (l local) forget(s *Site, name string) error {
	if _, err := l.claimed(s, name); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(s.root, "claims", name), nil, 0o666); err != nil {
		return err
	}
	return os.RemoveAll(filepath.Join(s.root, "runs", name))
}

// held reports whether any process has the FIFO open for writing.
func held(fifo string) (bool, error) {
	fd, err := syscall.Open(fifo, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, &fs.PathError{Op: "open", Path: fifo, Err: err}
	}
	defer func() { _ = syscall.Close(fd) }()
	_, err = syscall.Read(fd, make([]byte, 1))
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR) {
		return true, nil
	}
	return false, err
}

// feedFile hands the feed what is new in a file, and returns the file's size.
func feedFile(path string, stream Stream, feed *Feed) (int64, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	length := min(info.Size(), feed.To[stream]) - feed.From[stream]
	if length <= 0 {
		return info.Size(), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	return info.Size(), feed.copy(stream, io.NewSectionReader(file, feed.From[stream], length), length)
}

func (local) open(_ context.Context, s *Site, name, file string, offset, _ int64) (io.ReadCloser, error) {
	f, err := os.Open(s.path(name, file))
	if err != nil {
		return nil, err
	}
	if _, err := f.Seek(offset, io.SeekStart); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}
