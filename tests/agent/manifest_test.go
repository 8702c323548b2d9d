package agent_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// The control plane is not trusted with what a host runs, so the agent must refuse these by itself.
func TestTheAgentActivatesOnlyWhatIsSignedAndFresh(t *testing.T) {
	type change func(s *standIn, release, other string) offer
	signedAt := func(age time.Duration) change {
		return func(s *standIn, release, _ string) offer {
			return offerOf(s.Manifest(oneHost, release, time.Now().Add(-age)))
		}
	}
	edited := func(edit func(o *offer, other string)) change {
		return func(s *standIn, release, other string) offer {
			o := signedAt(0)(s, release, other)
			edit(&o, other)
			return o
		}
	}
	for name, c := range map[string]struct {
		offer  change
		reason string
	}{
		"stale":        {signedAt(2 * time.Hour), "fresh for only 1h"},
		"future-dated": {signedAt(-time.Hour), "set the clocks"},
		"replayed":     {signedAt(30 * time.Minute), "has been accepted already"},
		"unsigned": {edited(func(o *offer, _ string) {
			o.signed.Signature, o.Excerpt = nil, editExcerpt(t, o.Excerpt, "signature", func([]byte) []byte { return nil })
		}), "has no signature"},
		"tampered": {edited(func(o *offer, other string) {
			swap := func(data []byte) []byte { return bytes.ReplaceAll(data, []byte(o.TargetClosure), []byte(other)) }
			o.signed.Manifest, o.Excerpt = swap(o.signed.Manifest), editExcerpt(t, o.Excerpt, "leaf", swap)
			o.TargetClosure = other
		}), "no trusted key signed"},
		"signed by another key": {func(s *standIn, release, _ string) offer {
			return offerOf(harness.New(s).Site("").Manifest(oneHost, release, time.Now()))
		}, "no trusted key signed"},
		"for another host": {func(s *standIn, release, _ string) offer {
			signed := s.Manifest(strings.ReplaceAll(oneHost, "web-1", "web-2"), release, time.Now())
			o := offerOf(signed)
			o.Excerpt, _ = signed.Excerpt("web-2")
			return o
		}, "assigns nothing"},
		"dispatch of another release": {edited(func(o *offer, other string) { o.TargetClosure = other }), "it names release"},
		"dispatch of another rollout": {edited(func(o *offer, _ string) { o.RolloutID = "live@other" }), "it is for rollout"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStandIn(t)
			s.host.Start()
			s.settle()
			s.host.Kill() // what it has accepted must outlast it
			s.host.Start()

			o := c.offer(s, s.Pack(harness.Release{Name: "v2"}), s.Pack(harness.Release{Name: "other"}))
			require.Contains(t, s.await(s.send(o), schemas.DispatchReject).Reason, c.reason, "with an excerpt")
			o.Excerpt = nil
			require.Contains(t, s.await(s.send(o), schemas.DispatchReject).Reason, c.reason, "with the whole manifest")

			o = offerOf(s.Manifest(oneHost, s.Pack(harness.Release{Name: "v3"}), time.Now()))
			o.Excerpt = nil
			s.await(s.send(o), schemas.SoakConverged)
			require.Equal(t, []string{"activate v1", "activate v3"}, s.host.Activations())
		})
	}
}

func editExcerpt(t *testing.T, excerpt json.RawMessage, field string, edit func([]byte) []byte) json.RawMessage {
	var fields map[string]json.RawMessage
	var value []byte
	require.NoError(t, json.Unmarshal(excerpt, &fields))
	require.NoError(t, json.Unmarshal(fields[field], &value))
	fields[field] = schemas.MustJSON(edit(value))
	return schemas.MustJSON(fields)
}
