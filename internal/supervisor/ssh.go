package supervisor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// SSHOptions adjusts how servers are reached. The zero value uses the user's
// own ssh configuration.
type SSHOptions struct {
	// ConfigFile replaces ~/.ssh/config.
	ConfigFile string
	// StateDir replaces $XDG_STATE_HOME/kedge/supervisor on the server.
	StateDir string
}

// SSH opens the site on a server, making it if need be. It uses the system's
// client, which never prompts: an unknown host key is an error.
func SSH(ctx context.Context, destination string, options SSHOptions) (*Site, error) {
	if destination == "" || destination[0] == '-' || strings.ContainsFunc(destination, unicode.IsSpace) {
		return nil, fmt.Errorf("%q is not an ssh destination: write [user@]host or ssh://[user@]host:port", destination)
	}
	return identify(ctx, remote{destination, options.ConfigFile}, options.StateDir)
}

type remote struct{ destination, configFile string }

func (r remote) shell(ctx context.Context, args ...string) *exec.Cmd {
	flags := []string{
		"-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=30", "-o", "ServerAliveInterval=15",
		"-o", "ClearAllForwardings=yes", "-o", "RemoteCommand=none",
	}
	if r.configFile != "" {
		flags = append(flags, "-F", r.configFile)
	}
	return exec.CommandContext(ctx, "ssh", append(flags, "--", r.destination, "exec sh "+quote(args...))...)
}

var denial = regexp.MustCompile(`Host key verification failed|Permission denied|[Bb]ad configuration|config file`)

func (r remote) explain(err error, stderr string) error {
	const sshFailed = 255
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == sshFailed {
		kind := ErrUnreachable
		if denial.MatchString(stderr) {
			kind = ErrDenied
		}
		return fmt.Errorf("%w for %s: %s", kind, r.destination, cmp.Or(stderr, "the connection was lost"))
	}
	return fmt.Errorf("supervisor on %s: %w", r.destination, withDetail(err, stderr))
}

// watch reads the frames that sh/watch.sh writes, over one connection.
func (remote) watch(ctx context.Context, s *Site, name string, feed Feed) (Outcome, error) {
	se, err := s.begin(ctx, s.scriptFor(name).call("watch",
		decimal(feed.From[Stdout]), decimal(feed.To[Stdout]), decimal(feed.From[Stderr]), decimal(feed.To[Stderr])))
	if err != nil {
		return Outcome{}, err
	}
	defer func() { _ = se.Close() }()
	for {
		header, err := se.next()
		if err != nil {
			return Outcome{}, err
		}
		switch kind, rest, _ := strings.Cut(header, " "); kind {
		case "tick":
		case "stdout":
			err = feedFrame(&feed, Stdout, se, rest)
		case "stderr":
			err = feedFrame(&feed, Stderr, se, rest)
		case "end":
			return parseEnd(rest)
		default:
			err = errors.New("the supervisor sent a malformed frame")
		}
		if err != nil {
			return Outcome{}, err
		}
	}
}

func feedFrame(feed *Feed, stream Stream, r io.Reader, size string) error {
	length, err := strconv.ParseUint(size, 10, 63)
	if err != nil {
		return fmt.Errorf("the supervisor sent a malformed frame: %w", err)
	}
	return feed.copy(stream, r, int64(length))
}

func parseEnd(frame string) (Outcome, error) {
	var onDisk [2]int64
	if _, err := fmt.Sscan(frame, &onDisk[Stdout], &onDisk[Stderr]); err != nil {
		return Outcome{}, fmt.Errorf("the supervisor sent a malformed frame: %w", err)
	}
	return parseOutcome(strings.Join(strings.Fields(frame)[2:], " "), onDisk)
}

func (remote) open(ctx context.Context, s *Site, name, file string, offset, length int64) (io.ReadCloser, error) {
	se, err := s.begin(ctx, s.scriptFor(name).call("part", file, decimal(offset), decimal(length)))
	if err != nil {
		return nil, err
	}
	return se, nil
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }
