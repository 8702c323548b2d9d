// Package enrolment decides who may talk to the API: it gives out one-time
// tokens, trades them for certificates, renews and revokes those, and guards
// routes. Its state is one chain of the WAL, which holds no secret.
package enrolment

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"slices"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Default lifetimes.
const (
	TokenLifetime    = 24 * time.Hour
	OperatorLifetime = 365 * 24 * time.Hour
)

const (
	hostLifetime    = 30 * 24 * time.Hour
	maxLifetime     = 10 * 365 * 24 * time.Hour
	invitesPerEvent = 2000
	checkpointEvery = 5000
	tripEvery       = 10 * time.Millisecond // lets the requests of a large fleet gather
	newToken        = "make a new one with `kedge fleet token`"
)

var (
	errTokenUnknown = diag.Errorf("token_unknown", "the token is not this host's, or was replaced or revoked").WithRemedy(newToken)
	errTokenExpired = diag.Errorf("token_expired", "the token has expired").WithRemedy(newToken)
	errTokenUsed    = diag.Errorf("token_used", "the token has been used with another key").
			WithRemedy("if that was not this host, run `kedge fleet revoke`; then " + newToken)
	errRevoked = diag.Errorf("certificate_revoked", "the certificate was revoked, or replaced by a later enrolment").WithRemedy("enrol again")
)

// Registry is the list of hosts and operators. Any number of processes may hold one.
type Registry struct {
	mu       sync.Mutex
	view     *wal.View[*roll]
	roll     *roll     // the view's own, which only calls made under mu change
	syncedAt time.Time // when the latest read of the log began
}

// Open returns the registry that a log holds.
func Open(ctx context.Context, log *wal.Log) (*Registry, error) {
	view := wal.NewView(log, schemas.OwnerChain("enrolment"), newRoll)
	return &Registry{view: view}, view.KeepCheckpoints(ctx, rollVersion, checkpointEvery)
}

// read sees everything that was appended before the call, so a revocation
// takes effect at once. Callers that wait together share one trip to the log.
func (r *Registry) read(ctx context.Context, look func(*roll)) error {
	asked := time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.syncedAt.After(asked) {
		time.Sleep(tripEvery - time.Since(r.syncedAt))
		began := time.Now()
		err := r.view.Read(ctx, func(state *roll) error {
			r.roll, r.syncedAt = state, began
			return nil
		})
		if err != nil {
			return err
		}
	}
	look(r.roll)
	return nil
}

// record appends an event if the present state allows it.
func record[T any](ctx context.Context, r *Registry, kind schemas.EventType, data T, allow func(*roll) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.view.Update(ctx, func(state *roll) (*schemas.Draft, error) {
		if allow != nil {
			if err := allow(state); err != nil {
				return nil, err
			}
		}
		return &schemas.Draft{Type: kind, Data: schemas.MustJSON(data)}, nil
	})
}

func checkRequest(lifetime time.Duration, names ...string) error {
	if lifetime <= 0 || lifetime > maxLifetime {
		return diag.Errorf("invalid_value", "a lifetime of %s is out of range", lifetime).WithRemedy("give one above zero and up to ten years")
	}
	for _, name := range names {
		if !manifest.ValidName(name) {
			return diag.Errorf("invalid_name", "%.300q is not a valid name", name).WithRemedy("%s", manifest.NameRule)
		}
	}
	return nil
}

// Invite makes a token for each host, in the order of their names. A host's
// present certificate stays good until the token is used.
func (r *Registry) Invite(ctx context.Context, hosts []string, lifetime time.Duration, actor string) ([]schemas.Token, error) {
	if err := checkRequest(lifetime, hosts...); err != nil {
		return nil, err
	}
	expiresAt := time.Now().Add(lifetime).UTC().Truncate(time.Millisecond)
	tokens := []schemas.Token{}
	for some := range slices.Chunk(slices.Compact(slices.Sorted(slices.Values(hosts))), invitesPerEvent) {
		event := schemas.HostsInvited{Grants: map[string]string{}, ExpiresAt: expiresAt, Actor: actor}
		for _, host := range some {
			token := "kedge_" + rand.Text()
			event.Grants[host] = schemas.GrantOf(token)
			tokens = append(tokens, schemas.Token{Hostname: host, Token: token, ExpiresAt: expiresAt})
		}
		if err := record(ctx, r, schemas.EventHostsInvited, event, nil); err != nil {
			return nil, err
		}
	}
	return tokens, nil
}

// CertifyOperator issues an operator's certificate, and ends any earlier one of that name.
func (r *Registry) CertifyOperator(ctx context.Context, authority *pki.Authority, name string, key crypto.PublicKey, lifetime time.Duration, actor string) (*x509.Certificate, error) {
	if err := checkRequest(lifetime, name); err != nil {
		return nil, err
	}
	cert, err := authority.Issue(pki.Identity{Role: pki.Operator, Name: name, Grant: schemas.GrantOf(rand.Text())}, key, lifetime)
	if err != nil {
		return nil, err
	}
	return cert, record(ctx, r, schemas.EventCertificateIssued, issuance(cert, actor), nil)
}

func issuance(cert *x509.Certificate, actor string) schemas.CertificateIssued {
	id, _ := pki.IdentityOf(cert)
	key := sha256.Sum256(cert.RawSubjectPublicKeyInfo)
	return schemas.CertificateIssued{
		Role: string(id.Role), Name: id.Name, Grant: id.Grant, Key: hex.EncodeToString(key[:]),
		Serial: cert.SerialNumber.Text(16), NotAfter: cert.NotAfter, Actor: actor,
	}
}

// Revoke ends every certificate and unused token of a host or an operator.
func (r *Registry) Revoke(ctx context.Context, revocation schemas.Revocation, actor string) error {
	role := pki.Role(revocation.Role)
	return record(ctx, r, schemas.EventIdentityRevoked, schemas.IdentityRevoked{Revocation: revocation, Actor: actor}, func(state *roll) error {
		if _, known := state.Members[keyOf(role, revocation.Name)]; !known {
			return diag.Errorf("identity_unknown", "no %.20s is named %.300q", role, revocation.Name).
				WithRemedy("%s", diag.Suggest(revocation.Name, state.names(role)))
		}
		return nil
	})
}

// List describes every host and operator, by role and name.
func (r *Registry) List(ctx context.Context) (identities []schemas.Identity, err error) {
	err = r.read(ctx, func(state *roll) { identities = state.describe(time.Now()) })
	return identities, err
}
