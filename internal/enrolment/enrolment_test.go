package enrolment

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// plane is two API replicas and an operator's command over one log.
type plane struct {
	*testing.T
	log       *wal.Log
	authority *pki.Authority
	command   *Registry
	replicas  [2]*http.ServeMux
	declared  map[string]ed25519.PublicKey
}

func newPlane(t *testing.T) *plane {
	t.Parallel()
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	p := &plane{T: t, declared: map[string]ed25519.PublicKey{}}
	p.log, err = wal.Open(t.Context(), conn)
	require.NoError(t, err)
	p.authority, err = pki.LoadOrCreate(t.TempDir())
	require.NoError(t, err)
	p.command = p.open()
	for i := range p.replicas {
		p.replicas[i] = http.NewServeMux()
		Routes{Registry: p.open(), Authority: p.authority, DeclaredKey: func(_ context.Context, host string) (ed25519.PublicKey, error) {
			return p.declared[host], nil
		}}.Mount(p.replicas[i])
	}
	return p
}

func (p *plane) open() *Registry {
	registry, err := Open(p.Context(), p.log)
	require.NoError(p, err)
	return registry
}

func (p *plane) token(host string, lifetime time.Duration) string {
	tokens, err := p.command.Invite(p.Context(), []string{host}, lifetime, "ops")
	require.NoError(p, err)
	return tokens[0].Token
}

func (p *plane) key() crypto.Signer {
	key, err := pki.NewKey()
	require.NoError(p, err)
	return key
}

func (p *plane) post(replica int, as *x509.Certificate, path string, body any) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodPost, path, bytes.NewReader(schemas.MustJSON(body)))
	if as != nil {
		chain := []*x509.Certificate{as}
		request.TLS = &tls.ConnectionState{PeerCertificates: chain, VerifiedChains: [][]*x509.Certificate{chain}}
	}
	response := httptest.NewRecorder()
	p.replicas[replica].ServeHTTP(response, request)
	return response
}

func (p *plane) enrol(replica int, host, token string, key crypto.Signer) *httptest.ResponseRecorder {
	csr, err := pki.NewRequest(key)
	require.NoError(p, err)
	return p.post(replica, nil, schemas.EnrolPath, schemas.Enrolment{Hostname: host, Token: token, CSRPEM: string(csr)})
}

func (p *plane) certificate(response *httptest.ResponseRecorder) *x509.Certificate {
	p.Helper()
	require.Equal(p, http.StatusOK, response.Code, response.Body)
	var issued schemas.Certificate
	require.NoError(p, json.Unmarshal(response.Body.Bytes(), &issued))
	cert, err := pki.ParseCert([]byte(issued.CertPEM))
	require.NoError(p, err)
	return cert
}

func (p *plane) refused(response *httptest.ResponseRecorder, status int, code string) {
	p.Helper()
	require.Equal(p, status, response.Code, response.Body)
	require.Contains(p, response.Body.String(), `"code":"`+code+`"`)
}

func TestATokenEnrolsOneKeyOfOneHost(t *testing.T) {
	p := newPlane(t)
	replaced, token, key := p.token("web-1", time.Hour), p.token("web-1", time.Hour), p.key()
	p.refused(p.enrol(0, "web-1", replaced, key), 401, "token_unknown")
	p.refused(p.enrol(0, "web-1", "", key), 401, "token_unknown")
	p.refused(p.enrol(0, "web-2", token, key), 401, "token_unknown")
	p.refused(p.enrol(0, "web-3", p.token("web-3", 1), key), 401, "token_expired")
	p.refused(p.post(0, nil, schemas.EnrolPath, schemas.Enrolment{Hostname: "web-1", Token: token}), 400, "bad_request")

	id, _ := pki.IdentityOf(p.certificate(p.enrol(0, "web-1", token, key)))
	require.Equal(t, pki.Identity{Role: pki.Host, Name: "web-1", Grant: schemas.GrantOf(token)}, id)
	p.certificate(p.enrol(1, "web-1", token, key)) // the first answer was lost
	p.refused(p.enrol(1, "web-1", token, p.key()), 409, "token_used")

	require.NoError(t, p.log.Scan(t.Context(), wal.Everything, 0, func(event schemas.Event) error {
		require.NotContains(t, string(event.Data), token)
		return nil
	}))
}

func TestOneOfManyRacersGetsTheToken(t *testing.T) {
	p := newPlane(t)
	token := p.token("web-1", time.Hour)
	codes := make([]int, 6)
	var racers sync.WaitGroup
	for i := range codes {
		racers.Go(func() { codes[i] = p.enrol(i%2, "web-1", token, p.key()).Code })
	}
	racers.Wait()
	require.ElementsMatch(t, []int{200, 409, 409, 409, 409, 409}, codes)
}

func TestADeclaredKeyIsTheOnlyOneThatEnrols(t *testing.T) {
	p := newPlane(t)
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	p.declared["web-1"] = public
	token := p.token("web-1", time.Hour)
	p.refused(p.enrol(0, "web-1", token, p.key()), 401, "key_mismatch")
	p.certificate(p.enrol(0, "web-1", token, private))
}

func TestRenewalAndRevocation(t *testing.T) {
	p := newPlane(t)
	token, key := p.token("web-1", time.Hour), p.key()
	first := p.certificate(p.enrol(0, "web-1", token, key))
	require.Equal(t, first.Raw, p.certificate(p.post(1, first, schemas.AgentRenewPath, nil)).Raw, "too young to renew")

	aged := *first
	aged.NotBefore = time.Now().Add(-hostLifetime)
	second := p.certificate(p.post(1, &aged, schemas.AgentRenewPath, nil))
	require.NotEqual(t, first.SerialNumber, second.SerialNumber)
	require.Equal(t, first.PublicKey, second.PublicKey)
	aged.NotAfter = time.Now().Add(-time.Second)
	p.refused(p.post(1, &aged, schemas.AgentRenewPath, nil), 401, "certificate_required")

	require.ErrorContains(t, p.command.Revoke(t.Context(), schemas.Revocation{Role: "host", Name: "web1"}, "ops"), `did you mean "web-1"?`)
	require.NoError(t, p.command.Revoke(t.Context(), schemas.Revocation{Role: "host", Name: "web-1", Reason: "sold"}, "ops"))
	p.refused(p.post(0, first, schemas.AgentRenewPath, nil), 401, "certificate_revoked")
	p.refused(p.post(1, second, schemas.AgentRenewPath, nil), 401, "certificate_revoked")
	p.refused(p.enrol(0, "web-1", token, key), 401, "token_unknown")
	listed, err := p.open().List(t.Context())
	require.NoError(t, err)
	require.Equal(t, []schemas.Identity{{Role: "host", Name: "web-1", Status: "revoked", Reason: "sold"}}, listed)

	third := p.certificate(p.enrol(0, "web-1", p.token("web-1", time.Hour), key))
	p.certificate(p.post(1, third, schemas.AgentRenewPath, nil))
	p.refused(p.post(1, second, schemas.AgentRenewPath, nil), 401, "certificate_revoked")
}

func TestRolesKeepToTheirRoutes(t *testing.T) {
	p := newPlane(t)
	host := p.certificate(p.enrol(0, "ops", p.token("ops", time.Hour), p.key()))
	operator, err := p.command.CertifyOperator(t.Context(), p.authority, "ops", p.key().Public(), time.Hour, "")
	require.NoError(t, err)

	ask := schemas.TokenRequest{Hosts: []string{"web-9"}}
	p.refused(p.post(0, nil, schemas.TokensPath, ask), 401, "certificate_required")
	p.refused(p.post(0, host, schemas.TokensPath, ask), 403, "forbidden")
	p.refused(p.post(0, operator, schemas.AgentRenewPath, nil), 403, "forbidden")
	p.refused(p.post(0, operator, schemas.TokensPath, schemas.TokenRequest{Hosts: []string{"a b"}}), 400, "invalid_name")

	var made schemas.Tokens
	require.NoError(t, json.Unmarshal(p.post(0, operator, schemas.TokensPath, ask).Body.Bytes(), &made))
	p.certificate(p.enrol(1, "web-9", made.Tokens[0].Token, p.key()))

	require.Equal(t, 200, p.post(0, operator, schemas.RevocationsPath, schemas.Revocation{Role: "operator", Name: "ops"}).Code)
	p.refused(p.post(1, operator, schemas.TokensPath, ask), 401, "certificate_revoked")
	p.certificate(p.post(1, host, schemas.AgentRenewPath, nil)) // the host of the same name is untouched
}
