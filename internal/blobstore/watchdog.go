package blobstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

var errStalled = errors.New("the bucket stopped answering")

// watchdog cancels a call that makes no progress. A deadline would not do: an
// object may be of any size.
type watchdog struct {
	ctx      context.Context
	cancel   context.CancelCauseFunc
	timer    *time.Timer
	patience time.Duration
}

func watch(ctx context.Context, patience time.Duration) *watchdog {
	w := &watchdog{patience: patience}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.timer = time.AfterFunc(patience, func() { w.cancel(errStalled) })
	return w
}

// finish ends the watch and explains the call's error.
func (w *watchdog) finish(err error) error {
	w.timer.Stop()
	w.cancel(nil)
	return w.explain(err)
}

func (w *watchdog) explain(err error) error {
	if err != nil && errors.Is(context.Cause(w.ctx), errStalled) {
		return fmt.Errorf("%w for %s", errStalled, w.patience)
	}
	return err
}

// download times only the reads of body: a slow caller is not a stall.
func (w *watchdog) download(body io.ReadCloser) io.ReadCloser {
	w.timer.Stop()
	return &watchedDownload{dog: w, body: body}
}

// upload times only what happens between the reads of r.
func (w *watchdog) upload(r io.Reader) io.Reader { return &watchedUpload{dog: w, r: r} }

type watchedDownload struct {
	dog  *watchdog
	body io.ReadCloser
}

func (d *watchedDownload) Read(p []byte) (int, error) {
	d.dog.timer.Reset(d.dog.patience)
	n, err := d.body.Read(p)
	d.dog.timer.Stop()
	return n, d.dog.explain(err)
}

func (d *watchedDownload) Close() error { return d.dog.finish(d.body.Close()) }

type watchedUpload struct {
	dog *watchdog
	r   io.Reader
}

func (u *watchedUpload) Read(p []byte) (int, error) {
	u.dog.timer.Stop()
	defer u.dog.timer.Reset(u.dog.patience)
	return u.r.Read(p)
}
