// Package link is the agent's connection to the control plane: its
// certificate, and the requests that it makes with it.
package link

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	requestTimeout  = 30 * time.Second
	manifestTimeout = 5 * time.Minute
	maxAnswer       = 64 << 20
)

// Link makes requests as one host. It is safe for concurrent use, and never retries.
type Link struct {
	server   string
	roots    *x509.CertPool
	host     string
	key      crypto.Signer
	certPath string

	session atomic.Pointer[session]
}

// session is the connections that present one certificate, or none.
type session struct {
	cert      *x509.Certificate
	transport *http.Transport
}

// use replaces the connections, for one that is open keeps the identity it began with.
func (l *Link) use(cert *x509.Certificate) {
	config := &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: l.roots}
	if cert != nil {
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{cert.Raw}, PrivateKey: l.key, Leaf: cert}}
	}
	old := l.session.Swap(&session{cert: cert, transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, ForceAttemptHTTP2: true, IdleConnTimeout: 2 * time.Minute,
		// A ping finds a server that vanished. One that lives answers the long poll before a ping is due.
		HTTP2: &http.HTTP2Config{SendPingTimeout: schemas.MaxDispatchWait + 5*time.Second},
	}})
	if old != nil {
		old.transport.CloseIdleConnections()
	}
}

// Close drops the idle connections.
func (l *Link) Close() { l.session.Load().transport.CloseIdleConnections() }

func parseServer(server string) (string, error) {
	if !strings.Contains(server, "://") {
		server = "https://" + server
	}
	if parsed, err := url.Parse(server); err != nil || parsed.Scheme != "https" || parsed.Host == "" {
		return "", fmt.Errorf("the server must be an https URL, not %q", server)
	}
	return strings.TrimSuffix(server, "/"), nil
}

// Refusal is an answer other than success.
type Refusal struct {
	Status int
	schemas.APIError
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the control plane answered %d: %s", r.Status, cmp.Or(r.Message, http.StatusText(r.Status)))
}

// Final reports whether the control plane has judged the request itself, so
// that sending it again is useless. A refusal of the sender (its certificate,
// its version) is not final: the same request may succeed once that is mended.
func Final(err error) bool {
	return HasStatus(err, http.StatusBadRequest) || HasStatus(err, http.StatusConflict) ||
		HasStatus(err, http.StatusRequestEntityTooLarge) || HasStatus(err, http.StatusUnprocessableEntity)
}

// HasStatus reports whether err is a refusal with that status.
func HasStatus(err error, status int) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && refusal.Status == status
}

// Dispatch waits for the host's turn. It returns nil if none came in time.
func (l *Link) Dispatch(ctx context.Context) (*schemas.Dispatch, error) {
	var dispatch *schemas.Dispatch
	path := fmt.Sprintf("%s?wait=%.0f", schemas.AgentDispatchPath, schemas.MaxDispatchWait.Seconds())
	err := l.call(ctx, schemas.MaxDispatchWait+requestTimeout, http.MethodGet, path, nil, &dispatch)
	return dispatch, err
}

// Manifest fetches a whole manifest, unverified.
func (l *Link) Manifest(ctx context.Context, digest string) (schemas.SignedManifest, error) {
	var signed schemas.SignedManifest
	err := l.call(ctx, manifestTimeout, http.MethodGet, schemas.ManifestsPath+url.PathEscape(cmp.Or(digest, "latest")), nil, &signed)
	return signed, err
}

// Send returns nil once the whole batch is durable.
func (l *Link) Send(ctx context.Context, batch schemas.EventBatch) error {
	var receipt schemas.EventReceipt
	if err := l.call(ctx, requestTimeout, http.MethodPost, schemas.AgentEventsPath, batch, &receipt); err != nil {
		return err
	}
	if last := batch.Events[len(batch.Events)-1].Seq; receipt.LastSeq < last {
		return fmt.Errorf("the control plane stored events up to %d, not %d", receipt.LastSeq, last)
	}
	return nil
}

// Heartbeat reports that the host is alive.
func (l *Link) Heartbeat(ctx context.Context, beat schemas.Heartbeat) (schemas.HeartbeatReply, error) {
	var reply schemas.HeartbeatReply
	err := l.call(ctx, requestTimeout, http.MethodPost, schemas.AgentHeartbeatPath, beat, &reply)
	return reply, err
}

func (l *Link) call(ctx context.Context, timeout time.Duration, method, path string, in, out any) error {
	return l.callOver(ctx, l.session.Load().transport, timeout, method, path, in, out)
}

func (l *Link) callOver(ctx context.Context, transport *http.Transport, timeout time.Duration, method, path string, in, out any) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var body bytes.Buffer
	if in != nil {
		if err := json.NewEncoder(&body).Encode(in); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, l.server+path, &body)
	if err != nil {
		return err
	}
	request.Header.Set(schemas.AgentProtocolHeader, schemas.AgentProtocolVersion)
	request.Header.Set("Content-Type", "application/json")
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	answer := json.NewDecoder(io.LimitReader(response.Body, maxAnswer))
	switch response.StatusCode {
	case http.StatusNoContent:
		return nil
	case http.StatusOK:
		return answer.Decode(out)
	}
	refusal := &Refusal{Status: response.StatusCode}
	_ = answer.Decode(&refusal.APIError) // a proxy's refusal is not JSON, and the status says enough
	return refusal
}
