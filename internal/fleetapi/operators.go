package fleetapi

import (
	"net/http"

	"github.com/kedgeworks/kedge/internal/apijson"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	maxSteeringBytes = 16 << 10
	// maxPublishBytes holds the largest manifest in base64.
	maxPublishBytes = userfile.MaxBytes * 3 / 2
)

func (s Routes) mountOperators(mux *http.ServeMux, guard Guard) {
	const rollout, quarantine = schemas.OperatorRolloutsPath + "/{name}", schemas.OperatorQuarantinePath
	for pattern, handler := range map[string]http.Handler{
		"GET " + schemas.OperatorStatusPath:             apijson.Handle(statuses, s.status),
		"POST " + schemas.OperatorManifestsPath:         apijson.Handle(statuses, s.publish),
		"GET " + schemas.OperatorRolloutsPath:           apijson.Handle(statuses, s.history),
		"GET " + rollout:                                apijson.Handle(statuses, s.rollout),
		"GET " + rollout + "/replay":                    apijson.Handle(statuses, s.replay),
		"POST " + rollout + "/pause":                    s.steer(schemas.SteerPause),
		"POST " + rollout + "/resume":                   s.steer(schemas.SteerResume),
		"POST " + rollout + "/abort":                    s.steer(schemas.SteerAbort),
		"POST " + rollout + "/retry":                    apijson.Handle(statuses, s.retry),
		"GET " + quarantine:                             apijson.Handle(statuses, s.quarantine),
		"DELETE " + quarantine + "/{channel}":           apijson.Handle(statuses, s.clear),
		"DELETE " + quarantine + "/{channel}/{closure}": apijson.Handle(statuses, s.clear),
	} {
		mux.Handle(pattern, guard.Operator(handler))
	}
}

func (s Routes) status(request *http.Request) (schemas.FleetStatus, error) {
	status, err := s.Store.Status(request.Context(), request.PathValue("name"))
	if err == nil {
		err = s.Heartbeats.Annotate(request.Context(), &status)
	}
	return status, err
}

func (s Routes) rollout(request *http.Request) (schemas.RolloutStatus, error) {
	status, err := s.status(request)
	if err != nil {
		return schemas.RolloutStatus{}, err
	}
	return status.Rollouts[0], nil
}

func (s Routes) publish(request *http.Request) (report schemas.PublishReport, err error) {
	offered, err := apijson.Decode[schemas.SignedManifest](request, maxPublishBytes)
	if err != nil {
		return report, err
	}
	signed, err := fleetstore.Verify("manifest", offered, s.TrustFile)
	if err != nil {
		cause := diag.From(err)[0]
		return report, diag.Errorf(codeManifestRefused, "%s: %v", cause.Code, cause)
	}
	return s.Store.Publish(request.Context(), signed, caller(request))
}

func (s Routes) history(request *http.Request) (schemas.RolloutList, error) {
	history, err := s.Store.History(request.Context())
	return schemas.RolloutList{Rollouts: history}, err
}

func (s Routes) replay(request *http.Request) (schemas.RolloutReplay, error) {
	delay, err := fleet.ParseDelay(request.URL.Query().Get("delay"))
	if err != nil {
		return schemas.RolloutReplay{}, err
	}
	return s.Store.Replay(request.Context(), request.PathValue("name"), delay)
}

func (s Routes) steer(action schemas.SteerAction) http.Handler {
	return apijson.Handle(statuses, func(request *http.Request) (summary schemas.RolloutSummary, err error) {
		var steering schemas.Steering
		if request.ContentLength != 0 {
			if steering, err = apijson.Decode[schemas.Steering](request, maxSteeringBytes); err != nil {
				return summary, err
			}
		}
		return s.Store.Steer(request.Context(), request.PathValue("name"), action, caller(request), steering.Reason)
	})
}

func (s Routes) retry(request *http.Request) (schemas.RolloutSummary, error) {
	return s.Store.Retry(request.Context(), request.PathValue("name"), caller(request))
}

func (s Routes) quarantine(request *http.Request) (schemas.QuarantineList, error) {
	list, err := s.Store.Quarantine(request.Context())
	return schemas.QuarantineList{Quarantine: list}, err
}

func (s Routes) clear(request *http.Request) (schemas.QuarantineCleared, error) {
	return s.Store.ClearQuarantine(request.Context(), request.PathValue("channel"), request.PathValue("closure"), caller(request))
}
