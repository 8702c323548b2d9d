package enrolment

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"net/http"
	"time"

	"github.com/kedgeworks/kedge/internal/apijson"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	maxEnrolmentBytes = 16 << 10
	maxOperatorBytes  = 4 << 20
)

// Routes serves enrolment, renewal, and the operators' control of both.
type Routes struct {
	Registry  *Registry
	Authority *pki.Authority
	// Lifetime is that of a host's certificate: 30 days when zero.
	Lifetime time.Duration
	// DeclaredKey returns the key that the newest manifest gives a host, or nil.
	DeclaredKey func(ctx context.Context, host string) (ed25519.PublicKey, error)
}

// Mount adds the routes to the TLS listener's mux.
func (s Routes) Mount(mux *http.ServeMux) {
	mux.Handle("POST "+schemas.EnrolPath, apijson.Handle(statuses, s.enrol))
	mux.Handle("POST "+schemas.AgentRenewPath, s.Registry.Host(apijson.Handle(statuses, s.renew)))
	mux.Handle("POST "+schemas.TokensPath, s.Registry.Operator(apijson.Handle(statuses, s.invite)))
	mux.Handle("POST "+schemas.RevocationsPath, s.Registry.Operator(apijson.Handle(statuses, s.revoke)))
	mux.Handle("GET "+schemas.IdentitiesPath, s.Registry.Operator(apijson.Handle(statuses, s.list)))
}

func (s Routes) enrol(request *http.Request) (none schemas.Certificate, err error) {
	ctx := request.Context()
	asked, err := apijson.Decode[schemas.Enrolment](request, maxEnrolmentBytes)
	if err != nil {
		return none, err
	}
	// The token comes first, so that strangers cost no signature and learn nothing.
	id := pki.Identity{Role: pki.Host, Name: asked.Hostname, Grant: schemas.GrantOf(asked.Token)}
	var invited bool
	if err := s.Registry.read(ctx, func(state *roll) { invited = state.get(id.Role, id.Name).Invitation == id.Grant }); err != nil {
		return none, err
	}
	if !invited {
		return none, errTokenUnknown
	}
	key, err := pki.RequestKey([]byte(asked.CSRPEM))
	if err != nil {
		return none, diag.Errorf(apijson.CodeBadRequest, "csr_pem: %v", err)
	}
	declared, err := s.DeclaredKey(ctx, id.Name)
	if err != nil {
		return none, err
	}
	if declared != nil && !declared.Equal(key) {
		return none, diag.Errorf("key_mismatch", "the manifest declares another pubkey for %s", id.Name).
			WithRemedy("start the agent with --key /etc/ssh/ssh_host_ed25519_key")
	}
	return s.certify(ctx, id, key, func(state *roll, fingerprint string) error {
		return state.get(id.Role, id.Name).mayEnrol(id.Grant, fingerprint, time.Now())
	})
}

func (s Routes) renew(request *http.Request) (schemas.Certificate, error) {
	id, held := pki.IdentityFrom(request.Context()), request.TLS.PeerCertificates[0]
	// A young certificate is handed back, so that asking often does not grow the log.
	if time.Since(held.NotBefore) < held.NotAfter.Sub(held.NotBefore)/4 {
		return schemas.Certificate{CertPEM: string(pki.EncodeCert(held))}, nil
	}
	return s.certify(request.Context(), id, held.PublicKey, func(state *roll, _ string) error {
		if !state.admits(id) { // again, or a renewal could undo a revocation that it raced
			return errRevoked
		}
		return nil
	})
}

// certify hands out a certificate only once the log has it.
func (s Routes) certify(ctx context.Context, id pki.Identity, key crypto.PublicKey, allow func(state *roll, fingerprint string) error) (schemas.Certificate, error) {
	cert, err := s.Authority.Issue(id, key, cmp.Or(s.Lifetime, hostLifetime))
	if err != nil {
		return schemas.Certificate{}, err
	}
	event := issuance(cert, "")
	err = record(ctx, s.Registry, schemas.EventCertificateIssued, event, func(state *roll) error { return allow(state, event.Key) })
	return schemas.Certificate{CertPEM: string(pki.EncodeCert(cert))}, err
}

func (s Routes) invite(request *http.Request) (schemas.Tokens, error) {
	asked, err := apijson.Decode[schemas.TokenRequest](request, maxOperatorBytes)
	if err != nil {
		return schemas.Tokens{}, err
	}
	seconds := min(max(asked.TTLSeconds, -1), int(maxLifetime.Seconds())+1) // out of range, but short of overflow
	lifetime := cmp.Or(time.Duration(seconds)*time.Second, TokenLifetime)
	tokens, err := s.Registry.Invite(request.Context(), asked.Hosts, lifetime, pki.IdentityFrom(request.Context()).Name)
	return schemas.Tokens{Tokens: tokens}, err
}

func (s Routes) revoke(request *http.Request) (schemas.Revocation, error) {
	asked, err := apijson.Decode[schemas.Revocation](request, maxEnrolmentBytes)
	if err != nil {
		return asked, err
	}
	asked.Role = cmp.Or(asked.Role, string(pki.Host))
	return asked, s.Registry.Revoke(request.Context(), asked, pki.IdentityFrom(request.Context()).Name)
}

func (s Routes) list(request *http.Request) (schemas.Identities, error) {
	identities, err := s.Registry.List(request.Context())
	return schemas.Identities{Identities: identities}, err
}
