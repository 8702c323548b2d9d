package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// Stream is standard output or standard error.
type Stream int

// The streams. They index the arrays in Feed and Outcome.
const (
	Stdout Stream = iota
	Stderr
)

var streams = [...]Stream{Stdout, Stderr}

func (s Stream) String() string { return [...]string{"stdout", "stderr"}[s] }

// Reason says why a run ended.
type Reason string

// The reasons.
const (
	Exited     Reason = "exited"
	TimedOut   Reason = "timeout"
	Stopped    Reason = "stopped"
	Refused    Reason = "refused"    // it never started; standard error says why
	Unrecorded Reason = "unrecorded" // its output could not be written in full
)

// Outcome is how a run ended.
type Outcome struct {
	Reason Reason
	// Code is the exit status, or 128 plus the signal that ended the command.
	Code int
	// Size is the length of each stream when the command ended.
	Size [2]int64
}

// Feed says which output a watcher wants as it appears. The zero Feed wants none.
type Feed struct {
	// From and To bound the bytes of each stream.
	From, To [2]int64
	// Write receives each stream in order. It must not keep data.
	Write func(stream Stream, data []byte) error
}

// feedChunk is the most that one call of Feed.Write gets.
const feedChunk = 256 << 10

// copy hands the next length bytes of a stream to the feed.
func (f *Feed) copy(stream Stream, r io.Reader, length int64) error {
	buffer := make([]byte, min(length, feedChunk))
	for length > 0 {
		data := buffer[:min(length, feedChunk)]
		if _, err := io.ReadFull(r, data); err != nil {
			return fmt.Errorf("reading %s: %w", stream, err)
		}
		if err := f.Write(stream, data); err != nil {
			return err
		}
		f.From[stream] += int64(len(data))
		length -= int64(len(data))
	}
	return nil
}

// Watch waits until the run has ended. Leaving early, by ctx or by dying, does
// nothing to the run. It returns ErrNotStarted, ErrLost or ErrReplaced where
// there is no outcome to wait for.
func (s *Site) Watch(ctx context.Context, name string, feed Feed) (Outcome, error) {
	if err := checkName(name); err != nil {
		return Outcome{}, err
	}
	return s.host.watch(ctx, s, name, feed)
}

// parseOutcome reads an exit record. After a power cut the record may be torn,
// or count output that never reached the disk.
func parseOutcome(record string, onDisk [2]int64) (Outcome, error) {
	var o Outcome
	_, err := fmt.Sscanf(record, "%s %d %d %d", &o.Reason, &o.Code, &o.Size[Stdout], &o.Size[Stderr])
	if err != nil || onDisk[Stdout] < o.Size[Stdout] || onDisk[Stderr] < o.Size[Stderr] {
		return Outcome{}, ErrLost
	}
	return o, nil
}

// Read reads exactly length bytes of a stream, or fails.
func (s *Site) Read(ctx context.Context, name string, stream Stream, offset, length int64) (io.ReadCloser, error) {
	if length == 0 {
		return io.NopCloser(&io.LimitedReader{}), nil
	}
	part, err := s.host.open(ctx, s, name, stream.String(), offset, length)
	if err != nil {
		return nil, err
	}
	return &exactReader{part, length}, nil
}

// Note returns the Spec.Note that the run was started with. It is there by the
// time the run has any output. A run that was stopped or refused before it
// could start has none: that is ErrNotStarted.
func (s *Site) Note(ctx context.Context, name string) (string, error) {
	if l, ok := s.host.(local); ok {
		return l.note(s, name)
	}
	return s.ask(ctx, s.scriptFor(name).call("print_note"))
}

// exactReader keeps a dropped connection from passing for the end of the output.
type exactReader struct {
	io.ReadCloser
	left int64
}

func (r *exactReader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	n, err := r.ReadCloser.Read(p[:min(int64(len(p)), r.left)])
	if r.left -= int64(n); errors.Is(err, io.EOF) && r.left > 0 {
		err = fmt.Errorf("the command's output stopped %d bytes early", r.left)
	}
	return n, err
}
