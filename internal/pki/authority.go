// Package pki is the certificate authority of one control plane. It issues
// the API server's certificate and the client certificates of hosts and
// operators, and reads an identity back from a connection.
//
// The authority's key proves who is talking. It cannot sign a release.
package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/kedgeworks/kedge/internal/atomicfile"
)

// CertFile is the name of the authority's certificate in its directory.
// Clients need a copy of it.
const CertFile = "ca.pem"

const (
	keyFile           = "ca.key"
	authorityLifetime = 20 * 365 * 24 * time.Hour
	// clockSlack backdates certificates for peers whose clocks run behind.
	clockSlack = 5 * time.Minute
)

// Authority issues certificates. It is safe for concurrent use.
type Authority struct {
	cert *x509.Certificate
	key  crypto.Signer
	now  func() time.Time
}

// LoadOrCreate opens the authority kept in dir, making it on first use.
// Processes that race all get the same one.
func LoadOrCreate(dir string) (*Authority, error) {
	// The certificate is written last, so an authority that has one is whole
	// and can be read without the lock, even from a read-only mount.
	if _, err := os.Stat(filepath.Join(dir, CertFile)); errors.Is(err, fs.ErrNotExist) {
		if err := create(dir); err != nil {
			return nil, fmt.Errorf("create a certificate authority in %s: %w", dir, err)
		}
	}
	pair, err := tls.LoadX509KeyPair(filepath.Join(dir, CertFile), filepath.Join(dir, keyFile))
	if err != nil {
		return nil, fmt.Errorf("load the certificate authority in %s (restore %s and %s from a backup): %w", dir, CertFile, keyFile, err)
	}
	key, ok := pair.PrivateKey.(crypto.Signer)
	if !ok || !pair.Leaf.IsCA {
		return nil, fmt.Errorf("%s is not the certificate of an authority", filepath.Join(dir, CertFile))
	}
	return &Authority{cert: pair.Leaf, key: key, now: time.Now}, nil
}

func create(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(dir, "ca.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	if _, err := os.Stat(filepath.Join(dir, CertFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}

	key, err := LoadOrCreateKey(filepath.Join(dir, keyFile))
	if err != nil {
		return err
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Kedge authority"},
		NotBefore:             now.Add(-clockSlack),
		NotAfter:              now.Add(authorityLifetime),
		KeyUsage:              x509.KeyUsageCertSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, CertFile), encodeCert(der), 0o644)
}

// NewKey makes a key for a certificate.
func NewKey() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// CertPEM returns the authority's own certificate.
func (a *Authority) CertPEM() []byte { return encodeCert(a.cert.Raw) }

// Pool returns a pool that trusts this authority alone.
func (a *Authority) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.cert)
	return pool
}

func (a *Authority) sign(template *x509.Certificate, key crypto.PublicKey, lifetime time.Duration) (*x509.Certificate, error) {
	now := a.now()
	template.NotBefore = now.Add(-min(clockSlack, lifetime/10))
	template.NotAfter = now.Add(lifetime)
	template.KeyUsage = x509.KeyUsageDigitalSignature
	der, err := x509.CreateCertificate(rand.Reader, template, a.cert, key, a.key)
	if err != nil {
		return nil, fmt.Errorf("issue a certificate for %s: %w", template.Subject.CommonName, err)
	}
	return x509.ParseCertificate(der)
}

// RenewAt is when a certificate should be replaced: halfway through its life.
func RenewAt(cert *x509.Certificate) time.Time {
	return cert.NotBefore.Add(cert.NotAfter.Sub(cert.NotBefore) / 2)
}
