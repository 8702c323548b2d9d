package harness

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync/atomic"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

// PeerProxy stands on loopback between a parent and a peer's API, to hold, drop
// and repeat their messages. Its certificate is from the peer's own authority.
type PeerProxy struct {
	// Address is what the parent should be given as the peer's.
	Address string

	target string
	client *http.Client
	meddle atomic.Pointer[Meddler]
}

// A Meddler decides what becomes of a call. It returns the reply to give, or nil to break the connection.
type Meddler func(*PeerCall) *PeerReply

// PeerCall is a request on its way to the peer.
type PeerCall struct {
	Route string
	// JobID is empty for a sync.
	JobID string
	// Gone is closed once the caller no longer waits.
	Gone <-chan struct{}
	// Forward sends the request on, and returns nil if the peer did not answer. It may be called again, also later.
	Forward func() *PeerReply
}

// PeerReply is the peer's answer.
type PeerReply struct {
	Status int
	Header http.Header
	Body   []byte
}

// ProxyTo starts a proxy to the API that this Kedge serves at an address. It forwards every call until it is told otherwise.
func (k *Kedge) ProxyTo(api string) *PeerProxy {
	k.t.Helper()
	authority, err := pki.LoadOrCreate(filepath.Join(k.DataDir, "pki"))
	require.NoError(k.t, err)
	config, err := authority.ServerTLS([]string{"127.0.0.1"})
	require.NoError(k.t, err)

	p := &PeerProxy{target: "https://" + api, client: &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: authority.Pool()}}}}
	p.Meddle(nil)
	ctx := k.t.Context()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { p.serve(ctx, w, r) }))
	config.NextProtos = []string{"http/1.1"}
	server.Listener, server.Config.ErrorLog = tls.NewListener(server.Listener, config), log.New(io.Discard, "", 0)
	server.Start()
	k.t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	p.Address = server.Listener.Addr().String()
	return p
}

// Meddle sets what happens to calls from now on. Nil forwards them.
func (p *PeerProxy) Meddle(meddle Meddler) {
	if meddle == nil {
		meddle = func(call *PeerCall) *PeerReply { return call.Forward() }
	}
	p.meddle.Store(&meddle)
}

func (p *PeerProxy) serve(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // the peer refuses one that is cut short
	var ref schemas.HandoffRef
	_ = json.Unmarshal(body, &ref)
	route, header := r.URL.Path, r.Header.Clone()
	reply := (*p.meddle.Load())(&PeerCall{
		Route: route, JobID: ref.JobID, Gone: r.Context().Done(), Forward: func() *PeerReply { return p.forward(ctx, route, header, body) },
	})
	if reply == nil {
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), reply.Header)
	w.WriteHeader(reply.Status)
	_, _ = w.Write(reply.Body)
}

func (p *PeerProxy) forward(ctx context.Context, route string, header http.Header, body []byte) *PeerReply {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.target+route, bytes.NewReader(body))
	if err != nil {
		return nil
	}
	request.Header = header
	response, err := p.client.Do(request)
	if err != nil {
		return nil
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return nil
	}
	return &PeerReply{response.StatusCode, response.Header, answer}
}
