package pki

import (
	"context"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/http"
	"time"
)

// Role is what the holder of a client certificate may do.
type Role string

// The roles. A host speaks for itself; an operator steers rollouts.
const (
	Host     Role = "host"
	Operator Role = "operator"
)

// Identity is the subject of a client certificate.
type Identity struct {
	Role Role
	Name string
	// Grant names the enrolment that the certificate descends from. Renewal
	// keeps it, so revoking a grant revokes every certificate made under it,
	// whatever the clocks say.
	Grant string
}

// Issue makes a client certificate for a key.
func (a *Authority) Issue(id Identity, key crypto.PublicKey, lifetime time.Duration) (*x509.Certificate, error) {
	if id.Name == "" || id.Role != Host && id.Role != Operator {
		return nil, fmt.Errorf("cannot issue a certificate to %s %q", id.Role, id.Name)
	}
	return a.sign(&x509.Certificate{
		Subject:     pkix.Name{CommonName: id.Name, OrganizationalUnit: []string{string(id.Role)}, SerialNumber: id.Grant},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}, key, lifetime)
}

// IdentityOf reads the identity in a certificate, without verifying it.
func IdentityOf(cert *x509.Certificate) (Identity, bool) {
	subject := cert.Subject
	if len(subject.OrganizationalUnit) != 1 || subject.CommonName == "" {
		return Identity{}, false
	}
	return Identity{Role: Role(subject.OrganizationalUnit[0]), Name: subject.CommonName, Grant: subject.SerialNumber}, true
}

// Peer returns the identity that a request's connection proved. It knows
// nothing of revocation.
func Peer(r *http.Request) (Identity, bool) {
	if r.TLS == nil || len(r.TLS.VerifiedChains) == 0 {
		return Identity{}, false
	}
	cert := r.TLS.VerifiedChains[0][0]
	// A connection can outlive the certificate that opened it.
	if time.Now().After(cert.NotAfter) {
		return Identity{}, false
	}
	return IdentityOf(cert)
}

type identityKey struct{}

// WithIdentity marks a request's context with the identity that was admitted.
func WithIdentity(ctx context.Context, id Identity) context.Context {
	return context.WithValue(ctx, identityKey{}, id)
}

// IdentityFrom returns the admitted identity, or the zero one.
func IdentityFrom(ctx context.Context) Identity {
	id, _ := ctx.Value(identityKey{}).(Identity)
	return id
}
