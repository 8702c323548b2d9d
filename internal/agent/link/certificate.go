package link

import (
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

// The host's credentials, in its state directory.
const (
	CertFile = "host.pem"
	KeyFile  = "host.key"
)

// Options say who is to talk to whom.
type Options struct {
	Server string
	CA     []byte // PEM
	Host   string
	Dir    string // keeps the credentials
	// KeyPath names an existing key to use instead of one made in Dir.
	KeyPath string
}

// Open loads the host's key, and its certificate if it has one.
func Open(options Options) (*Link, error) {
	l := &Link{roots: x509.NewCertPool(), host: options.Host, certPath: filepath.Join(options.Dir, CertFile)}
	var err error
	if l.server, err = parseServer(options.Server); err != nil {
		return nil, err
	}
	if !l.roots.AppendCertsFromPEM(options.CA) {
		return nil, errors.New("no certificate authority is given: pass the control plane's ca.pem as --ca")
	}
	if options.KeyPath != "" {
		l.key, err = pki.LoadKey(options.KeyPath)
	} else {
		l.key, err = pki.LoadOrCreateKey(filepath.Join(options.Dir, KeyFile))
	}
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(l.certPath)
	if errors.Is(err, fs.ErrNotExist) {
		l.use(nil)
		return l, nil
	}
	if err != nil {
		return nil, err
	}
	cert, err := l.parseOwn(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; remove it and enrol again with a new token", l.certPath, err)
	}
	l.use(cert)
	return l, nil
}

func (l *Link) parseOwn(text []byte) (*x509.Certificate, error) {
	cert, err := pki.ParseCert(text)
	if err != nil {
		return nil, err
	}
	if id, _ := pki.IdentityOf(cert); id.Role != pki.Host || id.Name != l.host {
		return nil, fmt.Errorf("the certificate is of %s %q, not of host %q", id.Role, id.Name, l.host)
	}
	if key, ok := cert.PublicKey.(interface{ Equal(crypto.PublicKey) bool }); !ok || !key.Equal(l.key.Public()) {
		return nil, errors.New("the certificate is for another key")
	}
	return cert, nil
}

// Certificate returns the host's certificate, or nil before it has enrolled.
func (l *Link) Certificate() *x509.Certificate { return l.session.Load().cert }

// EnrolledWith reports whether the certificate descends from this token.
func (l *Link) EnrolledWith(token string) bool {
	cert := l.Certificate()
	if cert == nil {
		return false
	}
	id, _ := pki.IdentityOf(cert)
	return id.Grant == schemas.GrantOf(token)
}

// Enrol trades a token for a certificate.
func (l *Link) Enrol(ctx context.Context, token string) error {
	request, err := pki.NewRequest(l.key)
	if err != nil {
		return err
	}
	// An expired certificate would fail the handshake, so none is shown.
	anonymous := l.session.Load().transport.Clone()
	anonymous.TLSClientConfig.Certificates, anonymous.DisableKeepAlives = nil, true
	return l.obtain(ctx, anonymous, schemas.EnrolPath, schemas.Enrolment{Hostname: l.host, Token: token, CSRPEM: string(request)})
}

// Renew replaces the certificate with a new one for the same key.
func (l *Link) Renew(ctx context.Context) error {
	current := l.session.Load()
	if time.Now().After(current.cert.NotAfter) {
		return fmt.Errorf("the certificate expired at %s: enrol again with a new token", current.cert.NotAfter.Format(time.RFC3339))
	}
	return l.obtain(ctx, current.transport, schemas.AgentRenewPath, nil)
}

func (l *Link) obtain(ctx context.Context, transport *http.Transport, path string, request any) error {
	var issued schemas.Certificate
	if err := l.callOver(ctx, transport, requestTimeout, http.MethodPost, path, request, &issued); err != nil {
		return err
	}
	cert, err := l.parseOwn([]byte(issued.CertPEM))
	if err != nil {
		return err
	}
	if err := atomicfile.Write(l.certPath, pki.EncodeCert(cert), 0o644); err != nil {
		return err
	}
	l.use(cert)
	return nil
}
