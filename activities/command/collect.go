package command

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/secret"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

// How much of a stream goes to the log. The result always holds all of standard
// output, so where that is data the log keeps only a sample.
const (
	maxLoggedText = 256 << 20
	maxLoggedData = 1 << 20
)

var logStreams = [...]tasklog.Stream{supervisor.Stdout: tasklog.Stdout, supervisor.Stderr: tasklog.Stderr}

// collect follows a claimed run to its end.
func (r *run) collect(ctx context.Context) (barrier.Output, error) {
	outcome, masker, err := r.shipLogs(ctx)
	if err != nil {
		return barrier.Output{}, err
	}
	output := barrier.Output{Format: r.cmd.Output, Cancelled: outcome.Reason == supervisor.Stopped}
	if output.Failure = r.failure(outcome); output.Failure != nil {
		output.Format = schemas.FormatText // what a failed command printed need not be well formed
		if output.Failure.LastLines, err = r.lastLines(ctx, outcome, masker); err != nil {
			return barrier.Output{}, err
		}
	}
	if outcome.Reason == supervisor.Refused {
		output.Failure.Message += ": " + strings.Join(output.Failure.LastLines, "; ")
		output.Failure.LastLines = nil
		return output, nil
	}
	stdout, err := r.site.Read(ctx, r.name, supervisor.Stdout, 0, outcome.Size[supervisor.Stdout])
	if err != nil {
		return barrier.Output{}, err
	}
	output.Body = struct {
		io.Reader
		io.Closer
	}{masker.Reader(stdout), stdout}
	return output, nil
}

// shipLogs copies output to the log, from where the log ends, until the run does.
func (r *run) shipLogs(ctx context.Context) (supervisor.Outcome, *secret.Masker, error) {
	feed := supervisor.Feed{To: [2]int64{maxLoggedText, maxLoggedText}}
	if r.cmd.Output == schemas.FormatJSON || r.cmd.Output == schemas.FormatJSONL {
		feed.To[supervisor.Stdout] = maxLoggedData
	}
	var writers [2]*tasklog.Writer
	for i, stream := range logStreams {
		start := tasklog.Chunk{URN: r.call.URN, Rerun: r.call.Round - 1, Stream: stream}
		var err error
		if start.Offset, err = r.Logs.End(ctx, start.URN, start.Rerun, stream); err != nil {
			return supervisor.Outcome{}, nil, err
		}
		feed.From[i], writers[i] = start.Offset, r.Logs.NewWriter(start)
	}

	// The note of secrets is sure to be there only once there is output.
	var masker *secret.Masker
	feed.Write = func(stream supervisor.Stream, data []byte) (err error) {
		if masker == nil {
			if masker, err = r.loadMasker(ctx); err != nil {
				return err
			}
		}
		return writers[stream].Write(ctx, masker, data)
	}
	outcome, err := r.site.Watch(ctx, r.name, feed)
	if err == nil && masker == nil {
		masker, err = r.loadMasker(ctx)
	}
	for i := 0; err == nil && i < len(writers); i++ {
		err = writers[i].Close(ctx, masker, outcome.Size[i])
	}
	return outcome, masker, err
}

func (r *run) failure(outcome supervisor.Outcome) *schemas.Failure {
	failure := &schemas.Failure{}
	switch outcome.Reason {
	case supervisor.Refused:
		failure.Code, failure.Message = schemas.CommandNotStarted, "the command did not start"
	case supervisor.Stopped:
		failure.Code, failure.Message = schemas.CommandStopped, "the command was stopped"
	case supervisor.TimedOut:
		failure.Code, failure.Message = schemas.CommandTimedOut, r.timeoutMessage()
	case supervisor.Unrecorded:
		failure.Code, failure.ExitCode = schemas.CommandUnrecorded, &outcome.Code
		failure.Message = "the command's output could not be written in full; check that the disk has room"
	default:
		if outcome.Code == 0 {
			return nil
		}
		failure.Code, failure.ExitCode = schemas.CommandExited, &outcome.Code
		failure.Message = fmt.Sprintf("the command exited with status %d", outcome.Code)
	}
	return failure
}

func (r *run) timeoutMessage() string {
	switch poll := r.cmd.Poll; {
	case poll == nil:
		return fmt.Sprintf("the command was ended at its timeout of %s", r.cmd.Timeout)
	case poll.Expect == nil:
		return fmt.Sprintf("the health gate did not exit 0 within %s", r.cmd.Timeout)
	default:
		return fmt.Sprintf("the health gate did not exit 0 with the output %.200q within %s", *poll.Expect, r.cmd.Timeout)
	}
}
