// Package fleetapi serves rollouts to agents and operators, and polls for manifests.
// It needs the log alone: hosts are heard while Temporal is down.
package fleetapi

import (
	"net/http"
	"strconv"
	"time"

	"github.com/kedgeworks/kedge/internal/apijson"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

// Guard admits callers by their role, and marks each request with pki.WithIdentity.
type Guard interface {
	Host(http.Handler) http.Handler
	Operator(http.Handler) http.Handler
}

// Routes serves a fleet. Its store must be following the log.
type Routes struct {
	Store      *fleetstore.Store
	Heartbeats *fleetstore.Heartbeats
	// TrustFile may be empty, and then no manifest is taken.
	TrustFile string
}

const codeManifestRefused = "manifest_refused"

var statuses = apijson.Statuses{
	schemas.CodeDispatchWithdrawn: http.StatusConflict,
	schemas.CodeEventRefused:      http.StatusUnprocessableEntity,

	fleetstore.CodeUnknownManifest: http.StatusNotFound,
	codeManifestRefused:            http.StatusUnprocessableEntity,
	fleet.CodeNoRef:                http.StatusUnprocessableEntity,
	fleet.CodeDowngrade:            http.StatusConflict,
	fleet.CodeRefReused:            http.StatusConflict,

	fleet.CodeUnknownRollout: http.StatusNotFound,
	fleet.CodeNotQuarantined: http.StatusNotFound,
	fleet.CodeUnknownEvent:   http.StatusNotFound,
	fleet.CodeWrongState:     http.StatusConflict,
	fleet.CodeQuarantined:    http.StatusConflict,
	fleet.CodeBadDelay:       http.StatusBadRequest,
	fleet.CodeLongReason:     http.StatusBadRequest,
}

// Mount adds the routes to the TLS listener's mux.
func (s Routes) Mount(mux *http.ServeMux, guard Guard) {
	mux.Handle("GET "+schemas.AgentDispatchPath, guard.Host(apijson.Handle(statuses, s.dispatch)))
	mux.Handle("POST "+schemas.AgentEventsPath, guard.Host(apijson.Handle(statuses, s.events)))
	mux.Handle("POST "+schemas.AgentHeartbeatPath, guard.Host(apijson.Handle(statuses, s.heartbeat)))
	mux.Handle("GET "+schemas.ManifestsPath+"{digest}", guard.Host(apijson.Handle(statuses, s.manifest)))
	s.mountOperators(mux, guard)
}

func caller(request *http.Request) string { return pki.IdentityFrom(request.Context()).Name }

func checkSpeaker(request *http.Request, hostname string) error {
	if hostname != caller(request) {
		return diag.Errorf(apijson.CodeForbidden, "host %s cannot speak for %.80q", caller(request), hostname)
	}
	return nil
}

func (s Routes) dispatch(request *http.Request) (schemas.Dispatch, error) {
	wait := schemas.MaxDispatchWait
	if text := request.URL.Query().Get("wait"); text != "" {
		seconds, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return schemas.Dispatch{}, diag.Errorf(apijson.CodeBadRequest, "wait must be a whole number of seconds, not %.20q", text)
		}
		wait = min(wait, time.Duration(seconds)*time.Second)
	}
	dispatch, found, err := s.Store.AwaitDispatch(request.Context(), caller(request), wait)
	if err == nil && !found {
		err = apijson.ErrNoContent
	}
	return dispatch, err
}

func (s Routes) events(request *http.Request) (receipt schemas.EventReceipt, err error) {
	batch, err := apijson.Decode[schemas.EventBatch](request, schemas.MaxAgentBodyBytes)
	if err != nil {
		return receipt, err
	}
	if err := checkSpeaker(request, batch.Hostname); err != nil {
		return receipt, err
	}
	if err := s.Store.Report(request.Context(), batch); err != nil {
		return receipt, err
	}
	return schemas.EventReceipt{LastSeq: batch.Events[len(batch.Events)-1].Seq}, nil
}

// maxHeartbeatBytes bounds what a host can make JetStream hold in memory.
const maxHeartbeatBytes = 4 << 10

func (s Routes) heartbeat(request *http.Request) (reply schemas.HeartbeatReply, err error) {
	beat, err := apijson.Decode[schemas.Heartbeat](request, maxHeartbeatBytes)
	if err != nil {
		return reply, err
	}
	if err := checkSpeaker(request, beat.Hostname); err != nil {
		return reply, err
	}
	beat.At = time.Now().UTC()
	return schemas.HeartbeatReply{ReceivedAt: beat.At}, s.Heartbeats.Record(request.Context(), beat)
}

func (s Routes) manifest(request *http.Request) (schemas.SignedManifest, error) {
	signed, err := s.Store.Manifest(request.Context(), request.PathValue("digest"))
	if err != nil {
		return schemas.SignedManifest{}, err
	}
	return schemas.SignedManifest{Manifest: signed.Data, Signature: signed.Signature}, nil
}
