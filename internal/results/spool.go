package results

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/kedgeworks/kedge/schemas"
)

var errDamaged = errors.New("its bytes do not match their digest")

// spooled is a temporary file that has no name, so that a crash leaves nothing behind.
type spooled struct {
	*os.File
	size   int64
	sha256 schemas.Digest
}

// spool returns a file that holds what fill wrote, ready to be read. It lies in
// the data dir where it can, since the system's temporary directory may be memory.
func (t *Tier) spool(fill func(io.Writer) error) (s spooled, err error) {
	dir := filepath.Join(t.dataDir, "spool")
	_ = os.MkdirAll(dir, 0o700) // CreateTemp tells
	if s.File, err = os.CreateTemp(dir, ""); err != nil {
		if s.File, err = os.CreateTemp("", "kedge-spool-"); err != nil {
			return s, err
		}
	}
	sum := sha256.New()
	if err = os.Remove(s.Name()); err == nil {
		err = fill(io.MultiWriter(s.File, sum))
	}
	if err == nil {
		s.size, err = rewind(s.File)
	}
	if err != nil {
		discard(s)
		return spooled{}, err
	}
	s.sha256 = hex.EncodeToString(sum.Sum(nil))
	return s, nil
}

// rewind returns to the start of a file, and says where it was.
func rewind(file *os.File) (int64, error) {
	at, err := file.Seek(0, io.SeekCurrent)
	if err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	return at, err
}

// verified takes over body, and returns its bytes as a file once all of them have matched the digest.
func (t *Tier) verified(body io.ReadCloser, size int64, digest schemas.Digest) (*os.File, error) {
	if file, ok := body.(*os.File); ok {
		err := check(file, size, digest)
		if err == nil {
			_, err = rewind(file)
		}
		if err != nil {
			discard(file)
			return nil, err
		}
		return file, nil
	}
	defer discard(body)
	copied, err := t.spool(copyOf(io.LimitReader(body, size+1)))
	if err == nil && copied.sha256 != digest {
		discard(copied)
		return nil, errDamaged
	}
	return copied.File, err
}

func check(body io.Reader, size int64, digest schemas.Digest) error {
	sum := sha256.New()
	if _, err := io.Copy(sum, io.LimitReader(body, size+1)); err != nil {
		return err
	}
	if hex.EncodeToString(sum.Sum(nil)) != digest {
		return errDamaged
	}
	return nil
}

func copyOf(r io.Reader) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.Copy(w, r)
		return err
	}
}

// discard closes what is only read, or is thrown away.
func discard(c io.Closer) { _ = c.Close() }
