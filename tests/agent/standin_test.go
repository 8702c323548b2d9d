package agent_test

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

const oneHost = `version: 1
hosts: {web-1: {channel: live}}
channels: {live: {rolloutPolicy: plain, freshness: 1h}}
rolloutPolicies:
  plain: {failureThreshold: 0s}
`

// standIn is a control plane for one host that offers whatever the test says,
// including what the real one never would.
type standIn struct {
	*testing.T
	*harness.Site
	host      *harness.Agent
	authority *pki.Authority

	news chan struct{}

	mu        sync.Mutex
	offers    int
	offered   *schemas.Dispatch
	manifest  schemas.SignedManifest
	withdrawn bool
	events    map[string][]schemas.HostEvent // by dispatch
}

func newStandIn(t *testing.T) *standIn {
	t.Parallel()
	s := &standIn{T: t, Site: harness.New(t).Site(""), news: make(chan struct{}, 1), events: map[string][]schemas.HostEvent{}}
	var err error
	s.authority, err = pki.LoadOrCreate(filepath.Dir(s.CAFile))
	require.NoError(t, err)
	config, err := s.authority.ServerTLS([]string{"127.0.0.1"})
	require.NoError(t, err)

	routes := http.NewServeMux()
	routes.HandleFunc(schemas.EnrolPath, s.enrol)
	routes.HandleFunc(schemas.AgentDispatchPath, s.dispatch)
	routes.HandleFunc(schemas.AgentEventsPath, s.store)
	routes.HandleFunc(schemas.AgentHeartbeatPath, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	routes.HandleFunc(schemas.ManifestsPath, func(w http.ResponseWriter, _ *http.Request) {
		s.mu.Lock()
		defer s.mu.Unlock()
		_, _ = w.Write(schemas.MustJSON(s.manifest))
	})
	server := httptest.NewUnstartedServer(routes)
	server.Listener = tls.NewListener(server.Listener, config)
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // killed agents break off their handshakes
	server.Start()
	t.Cleanup(server.Close)

	s.API, s.host = server.Listener.Addr().String(), s.Host("web-1")
	s.host.Token = "any"
	return s
}

func (s *standIn) enrol(w http.ResponseWriter, r *http.Request) {
	var asked schemas.Enrolment
	if json.NewDecoder(r.Body).Decode(&asked) != nil {
		return // the agent was killed
	}
	key, err := pki.RequestKey([]byte(asked.CSRPEM))
	assert.NoError(s, err)
	cert, err := s.authority.Issue(pki.Identity{Role: pki.Host, Name: asked.Hostname, Grant: schemas.GrantOf(asked.Token)}, key, time.Hour)
	assert.NoError(s, err)
	_, _ = w.Write(schemas.MustJSON(schemas.Certificate{CertPEM: string(pki.EncodeCert(cert))}))
}

func (s *standIn) dispatch(w http.ResponseWriter, r *http.Request) {
	for {
		s.mu.Lock()
		offered := s.offered
		s.mu.Unlock()
		if offered != nil {
			_, _ = w.Write(schemas.MustJSON(offered))
			return
		}
		select {
		case <-s.news:
		case <-time.After(100 * time.Millisecond): // the poll of a killed agent may have taken the news
		case <-r.Context().Done():
			return
		}
	}
}

func (s *standIn) store(w http.ResponseWriter, r *http.Request) {
	var batch schemas.EventBatch
	if json.NewDecoder(r.Body).Decode(&batch) != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.offered != nil && s.offered.ID == batch.DispatchID {
		s.offered = nil
	}
	stored := s.events[batch.DispatchID]
	for _, event := range batch.Events {
		if event.Seq > len(stored) {
			stored = append(stored, event)
		}
		assert.Equal(s, event, stored[min(event.Seq, len(stored))-1], "an event changed between two sendings")
		assert.LessOrEqual(s, event.Seq, len(stored), "an event was lost")
	}
	s.events[batch.DispatchID] = stored
	if s.withdrawn {
		w.WriteHeader(http.StatusConflict)
		return
	}
	_, _ = w.Write(schemas.MustJSON(schemas.EventReceipt{LastSeq: len(stored)}))
}

// offer is a dispatch, and the whole manifest for an agent that asks.
type offer struct {
	schemas.Dispatch
	signed    schemas.SignedManifest
	withdrawn bool
}

func offerOf(signed *manifest.Signed) offer {
	assignment, _ := signed.Fleet.Assignment("web-1")
	excerpt, _ := signed.Excerpt("web-1")
	return offer{
		Dispatch: schemas.Dispatch{Hostname: "web-1", RolloutID: assignment.RolloutID(), TargetClosure: assignment.Closure, Excerpt: excerpt},
		signed:   schemas.SignedManifest{Manifest: signed.Data, Signature: signed.Signature},
	}
}

// send makes an offer, and returns its id.
func (s *standIn) send(o offer) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.offers++
	o.ID = fmt.Sprint(s.offers)
	s.offered, s.manifest, s.withdrawn = &o.Dispatch, o.signed, o.withdrawn
	select {
	case s.news <- struct{}{}:
	default:
	}
	return o.ID
}

// roll offers a release under the policy of a fleet.yaml.
func (s *standIn) roll(fleetYAML, release string) string {
	return s.send(offerOf(s.Manifest(fleetYAML, release, time.Now())))
}

func (s *standIn) eventsOf(id string) []schemas.HostEvent {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.events[id])
}

func (s *standIn) find(id string, kind schemas.HostEventKind) (schemas.HostEvent, bool) {
	for _, event := range s.eventsOf(id) {
		if event.Kind == kind {
			return event, true
		}
	}
	return schemas.HostEvent{}, false
}

// await waits for an event of a dispatch, and fails at once if the dispatch ends without it.
func (s *standIn) await(id string, kind schemas.HostEventKind) (event schemas.HostEvent) {
	s.Helper()
	endings := []schemas.HostEventKind{schemas.DispatchReject, schemas.SoakConverged, schemas.RollbackComplete, schemas.RollbackFailed}
	testkit.Eventually(s, "the host reports "+string(kind), func() (found bool) {
		ended := slices.ContainsFunc(s.eventsOf(id), func(e schemas.HostEvent) bool { return slices.Contains(endings, e.Kind) })
		event, found = s.find(id, kind)
		require.True(s, found || !ended, "no %s among %+v", kind, s.eventsOf(id))
		return found
	})
	return event
}

// settle brings the host to a release named v1.
func (s *standIn) settle() string {
	s.Helper()
	release := s.Pack(harness.Release{Name: "v1"})
	s.await(s.roll(oneHost, release), schemas.SoakConverged)
	return release
}

// untilFile is shell that waits for a file in the host's directory, and gives up once the directory has gone.
func untilFile(name string) string {
	return `until [ -e "$HOST_DIR/` + name + `" ] || [ ! -d "$HOST_DIR" ]; do sleep 0.05; done`
}

func awaitActivations(t *testing.T, host *harness.Agent, want ...string) {
	t.Helper()
	testkit.Eventually(t, "the hook has run", func() bool { return len(host.Activations()) >= len(want) })
	require.Equal(t, want, host.Activations())
}

// reboot starts the agent as if in a new boot.
func (s *standIn) reboot(config agent.Config) (stop func()) {
	config.BootID = "another boot"
	return s.host.Embed(config)
}
