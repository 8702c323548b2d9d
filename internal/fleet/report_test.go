package fleet

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

func TestAdmit(t *testing.T) {
	w := newWorld(t)
	require.NoError(t, w.publish(w.sign(&manifest.Fleet{
		Meta:  manifest.Meta{CICommit: "r1"},
		Hosts: map[string]manifest.Host{"a": {Channel: "prod", ClosureHash: "v1"}, "b": {Channel: "prod", ClosureHash: "v1"}},
		Waves: map[string][]manifest.Wave{"prod": {{Hosts: []string{"a"}}, {Hosts: []string{"b"}}}},
	}), ""))
	w.plan()
	event := func(seq int, kind schemas.HostEventKind) schemas.HostEvent {
		return schemas.HostEvent{Kind: kind, Seq: seq, At: epoch, Closure: "v1"}
	}
	admit := func(host, dispatch string, events ...schemas.HostEvent) (schemas.HostReport, error) {
		return w.state.Admit(schemas.EventBatch{Hostname: host, DispatchID: dispatch, Events: events})
	}
	ack, started := event(1, schemas.DispatchAck), event(2, schemas.ActivationStarted)

	for _, stranger := range [][2]string{{"b", "1.0"}, {"b", "1.1"}, {"c", "1.1"}, {"a", "1.2"}, {"a", "2.1"}, {"a", "1"}, {"a", ""}} {
		_, err := admit(stranger[0], stranger[1], ack)
		require.ErrorIs(t, err, ErrWithdrawn, "%v was never dispatched", stranger)
	}
	_, err := admit("a", "1.1")
	require.ErrorContains(t, err, "1 to 256 events")
	_, err = admit("a", "1.1", ack, ack)
	require.ErrorContains(t, err, "consecutive")
	_, err = admit("a", "1.1", started)
	require.ErrorIs(t, err, rollout.ErrGap)
	_, err = admit("a", "1.1", ack, event(2, schemas.SoakConverged))
	require.ErrorIs(t, err, rollout.ErrIllegal)

	require.NoError(t, w.commit(admit("a", "1.1", ack)))
	again, err := admit("a", "1.1", ack)
	require.NoError(t, err)
	require.Empty(t, again.Events)
	overlapping, err := admit("a", "1.1", ack, started)
	require.NoError(t, err)
	require.Equal(t, []schemas.HostEvent{started}, overlapping.Events)
}
