package fleetapi

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

var polls = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "kedge_manifest_polls_total", Help: "Polls for a manifest, by outcome: published, unchanged or failed.",
}, []string{"outcome"})

const (
	pollTimeout     = time.Minute
	signatureSuffix = ".sig"
)

// Poller publishes each new manifest that appears at a location. Whatever goes
// wrong, the last good one stays in force.
type Poller struct {
	store     *fleetstore.Store
	trustFile string
	name      string // the location without its secrets
	open      opener

	published [sha256.Size]byte
}

// NewPoller returns a poller of an HTTP(S) URL, an object's URL or a file. The
// signature is beside the manifest, under its name with ".sig" added.
func NewPoller(store *fleetstore.Store, location, trustFile string) (*Poller, error) {
	if _, err := fleetstore.ReadTrust(trustFile); err != nil {
		return nil, err
	}
	p := &Poller{store: store, trustFile: trustFile, name: blobstore.Redact(location)}
	var err error
	if strings.HasPrefix(location, "http://") || strings.HasPrefix(location, "https://") {
		p.open, err = webOpener(location)
	} else {
		p.open, err = bucketOpener(location)
	}
	if err != nil {
		return nil, diag.Errorf("invalid_manifest_url", "cannot poll %q: %v", p.name, err).
			WithRemedy("name the manifest itself, as in s3://releases/fleet.resolved.json")
	}
	return p, nil
}

// Run polls until ctx ends. It logs each trouble once, not at every poll.
func (p *Poller) Run(ctx context.Context, every time.Duration, logger *slog.Logger) {
	var trouble string
	for ticks := time.Tick(every); ; {
		report, err := p.Poll(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			polls.WithLabelValues("failed").Inc()
			if err.Error() != trouble {
				logger.Warn("could not take the polled manifest; the last good one stays in force", "error", err)
			}
			trouble = err.Error()
		case report.Changed:
			polls.WithLabelValues("published").Inc()
			logger.Info("published the polled manifest", "ref", report.Ref, "manifest", report.Manifest)
		default:
			polls.WithLabelValues("unchanged").Inc()
		}
		if err == nil {
			trouble = ""
		}
		select {
		case <-ctx.Done():
		case <-ticks:
		}
	}
}

// Poll looks once.
func (p *Poller) Poll(ctx context.Context) (report schemas.PublishReport, err error) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	var found schemas.SignedManifest
	if found.Manifest, err = p.read(ctx, ""); err != nil {
		return report, err
	}
	digest := sha256.Sum256(found.Manifest)
	if digest == p.published {
		return report, nil
	}
	if found.Signature, err = p.read(ctx, signatureSuffix); err != nil {
		return report, err
	}
	signed, err := fleetstore.Verify(p.name, found, p.trustFile)
	if err != nil {
		return report, err
	}
	if report, err = p.store.Publish(ctx, signed, "poll of "+p.name); err == nil {
		p.published = digest
	}
	return report, err
}

func (p *Poller) read(ctx context.Context, suffix string) ([]byte, error) {
	body, err := p.open(ctx, suffix)
	if err != nil {
		return nil, fmt.Errorf("fetch %s: %w", p.name+suffix, err)
	}
	data, err := io.ReadAll(io.LimitReader(body, userfile.MaxBytes+1)) // verification refuses the excess
	if err = errors.Join(err, body.Close()); err != nil {
		return nil, fmt.Errorf("fetch %s: %w", p.name+suffix, err)
	}
	return data, nil
}

// opener opens the manifest, or with a suffix the file beside it.
type opener func(ctx context.Context, suffix string) (io.ReadCloser, error)

func webOpener(location string) (opener, error) {
	base, err := url.Parse(location)
	if err != nil {
		return nil, diag.WithoutURL(err)
	}
	return func(ctx context.Context, suffix string) (io.ReadCloser, error) {
		target := *base
		target.Path += suffix
		if target.RawPath != "" {
			target.RawPath += suffix
		}
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
		if err != nil {
			return nil, diag.WithoutURL(err)
		}
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return nil, diag.WithoutURL(err)
		}
		if response.StatusCode != http.StatusOK {
			return nil, errors.Join(errors.New(response.Status), response.Body.Close())
		}
		return response.Body, nil
	}, nil
}

func bucketOpener(location string) (opener, error) {
	object, query := location, ""
	if i := strings.IndexByte(location, '?'); i >= 0 && strings.Contains(location, "://") {
		object, query = location[:i], location[i:]
	}
	dir, key := path.Split(object)
	if key == "" || strings.HasSuffix(dir, "://") {
		return nil, errors.New("it names no object")
	}
	if dir == "" {
		dir = "."
	}
	if err := blobstore.CheckLocation(dir + query); err != nil {
		return nil, err
	}
	return func(ctx context.Context, suffix string) (io.ReadCloser, error) {
		bucket, err := blobstore.Open(ctx, dir+query)
		if err != nil {
			return nil, err
		}
		body, err := bucket.NewReader(ctx, key+suffix)
		if err != nil {
			return nil, errors.Join(err, bucket.Close())
		}
		return bucketReader{body, bucket}, nil
	}, nil
}

// bucketReader closes its bucket with it.
type bucketReader struct {
	io.ReadCloser
	bucket *blobstore.Bucket
}

func (r bucketReader) Close() error { return errors.Join(r.ReadCloser.Close(), r.bucket.Close()) }
