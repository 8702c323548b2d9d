package archive

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cenkalti/backoff/v5"

	"github.com/kedgeworks/kedge/internal/atomicfile"
)

// CheckSource refuses a source that no release could be fetched from.
func CheckSource(source string) error {
	scheme, _, isURL := strings.Cut(source, "://")
	if _, err := url.Parse(source); isURL && (err != nil || !slices.Contains([]string{"http", "https", "file"}, scheme)) {
		return errors.New("it must be a directory, or an http, https or file URL")
	}
	return nil
}

// download returns a private copy of a tarball whose digest is its name. An
// HTTP source that is down is tried again until ctx ends.
func (d Driver) download(ctx context.Context, release string) (*os.File, error) {
	file, err := os.CreateTemp(d.releases(), atomicfile.TempPrefix)
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // if this fails, Prune does it
	var cause error
	_, err = backoff.Retry(ctx, func() (struct{}, error) {
		err := d.copyVerified(ctx, release, file)
		if cause == nil || ctx.Err() == nil {
			cause = err
		}
		return struct{}{}, err
	}, backoff.WithMaxElapsedTime(0))
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("fetch %s: %w", release, cause)
	}
	return file, nil
}

func (d Driver) copyVerified(ctx context.Context, release string, to *os.File) error {
	from, err := d.open(ctx, release+extension)
	if err != nil {
		return err
	}
	defer func() { _ = from.Close() }()
	hash := sha256.New()
	size, err := io.Copy(io.MultiWriter(io.NewOffsetWriter(to, 0), hash), io.LimitReader(from, defaultLimits.bytes+1))
	if _, local := errors.AsType[*os.PathError](err); local {
		return backoff.Permanent(err)
	}
	if err != nil {
		return err
	}
	if size > defaultLimits.bytes {
		return backoff.Permanent(fmt.Errorf("it is larger than %d GiB", defaultLimits.bytes>>30))
	}
	if got := namePrefix + hex.EncodeToString(hash.Sum(nil)); got != release {
		return backoff.Permanent(fmt.Errorf("the source holds other content, %s", got))
	}
	// An earlier try may have left more. Emptying the file instead would have ext4 write it out on close.
	return backoff.Permanent(to.Truncate(size))
}

func (d Driver) open(ctx context.Context, name string) (io.ReadCloser, error) {
	base, err := url.Parse(d.Source)
	if err == nil && (base.Scheme == "http" || base.Scheme == "https") {
		return get(ctx, base.JoinPath(name))
	}
	dir := d.Source
	if err == nil && base.Scheme == "file" {
		dir = base.Path
	}
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return nil, backoff.Permanent(err)
	}
	return file, nil
}

func get(ctx context.Context, from *url.URL) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, from.String(), nil)
	if err != nil {
		return nil, backoff.Permanent(err)
	}
	// Some servers label a .tar.gz as gzip-encoded, and Go would then unzip it before we hash it.
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	status := response.StatusCode
	if status == http.StatusOK {
		return response.Body, nil
	}
	_ = response.Body.Close()
	err = fmt.Errorf("%s answered %s", from.Host, response.Status)
	if status < 500 && status != http.StatusRequestTimeout && status != http.StatusTooManyRequests {
		return nil, backoff.Permanent(err)
	}
	return nil, err
}
