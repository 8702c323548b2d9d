package jobs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/peer"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// testTrust calls west as a third cluster, which it trusts for one submitter.
func testTrust(t *testing.T, p pair) {
	ctx := t.Context()
	card := harness.Decode[struct{ Card schemas.PeerCard }](p.west.OK("peer", "card", "--json")).Card
	card.Address = p.west.Server.API
	south, stranger := must(peer.NewIdentity()), must(peer.NewIdentity())
	southCard := p.west.Write("south.card", string(schemas.MustJSON(schemas.PeerCard{Version: 1, PublicKey: south.PublicKey()})))
	p.west.OK("peer", "add", "south", southCard, "--allow-submitter", "*@team-b")

	t.Run("bad tokens", func(t *testing.T) {
		roots := x509.NewCertPool()
		require.True(t, roots.AppendCertsFromPEM([]byte(card.CA)))
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
		defer client.CloseIdleConnections()
		status := func(scheme, route, token string) int {
			request := must(http.NewRequestWithContext(ctx, http.MethodPost, scheme+"://"+card.Address+route, bytes.NewReader([]byte("{}"))))
			request.Header.Set("Authorization", "Bearer "+token)
			response, err := client.Do(request)
			require.NoError(t, err)
			require.NoError(t, response.Body.Close())
			return response.StatusCode
		}
		good, foreign := must(south.Token(card.PublicKey, time.Now())), must(stranger.Token(card.PublicKey, time.Now()))
		require.Equal(t, http.StatusOK, status("https", schemas.RouteSync, good))
		require.Equal(t, http.StatusForbidden, status("http", schemas.RouteSync, good))
		for name, token := range map[string]string{
			"none":           "",
			"unknown issuer": foreign,
			"forged":         good[:strings.LastIndexByte(good, '.')] + foreign[strings.LastIndexByte(foreign, '.'):],
			"expired":        must(south.Token(card.PublicKey, time.Now().Add(-time.Hour))),
			"wrong audience": must(south.Token(stranger.PublicKey(), time.Now())),
		} {
			for _, route := range []string{schemas.RouteHandoff, schemas.RouteCancel, schemas.RouteSync, schemas.RouteTask, schemas.RouteResult} {
				require.Equal(t, http.StatusUnauthorized, status("https", route, token), "%s at %s", name, route)
			}
		}
	})

	client := must(peer.NewClient(south, card))
	handoff := func(id, nonce, submitter string, spec schemas.JobSpec) (schemas.HandoffResponse, error) {
		return client.Handoff(ctx, schemas.HandoffRequest{HandoffRef: schemas.HandoffRef{JobID: id, Nonce: nonce}, Submitter: submitter, Spec: spec})
	}
	refused := func(code string, err error) {
		t.Helper()
		require.True(t, diag.HasCode(err, code), "want %s, got %v", code, err)
	}
	spec := job.NewSpec("sh", "-c", p.quick("south"))

	// What it may send.
	_, err := handoff("/ops/mine", "n1", "ops", spec)
	refused(job.CodeDenied, err)
	_, err = handoff("/ops/mine", "n1", "lab@team-b", spec)
	refused(job.CodeDenied, err) // a nonce has one fate
	_, err = handoff("/lab/a/child", "n2", "lab@team-b", spec)
	refused(job.CodeInvalid, err)
	_, err = handoff("/lab/empty", "n3", "lab@team-b", schemas.JobSpec{Version: 1})
	refused(job.CodeInvalid, err)
	require.Zero(t, p.starts("south"))
	must(handoff("/lab/own", "n4", "lab@team-b", spec))
	p.west.awaitState("/lab/own", schemas.JobSucceeded)

	// Another requester's job, even with its nonce.
	submitted := p.east.Submit("private", p.held("private"), oneGPU...)
	p.awaitStarts("private", 1)
	theirs := schemas.HandoffRef{JobID: submitted.JobID, Nonce: schemas.NewURN(submitted.Execution, schemas.StepHandoff).IdempotencyKey()}
	_, err = handoff(theirs.JobID, theirs.Nonce, "lab@team-b", spec)
	refused(job.CodeExists, err)
	require.Nil(t, must(client.Cancel(ctx, schemas.CancelRequest{HandoffRef: theirs, Version: 9})).Job)
	_, err = client.Task(ctx, schemas.TaskRequest{HandoffRef: theirs, Op: schemas.TaskOpStatus})
	refused(job.CodeNotFound, err)
	p.release("private")
	result := p.agree("private", schemas.JobSucceeded).Tasks[0].Result
	for _, ref := range []schemas.HandoffRef{theirs, {JobID: "/lab/own", Nonce: "n4"}} {
		_, _, err := client.Result(ctx, schemas.ResultRequest{HandoffRef: ref, URN: result})
		refused(job.CodeNotFound, err)
	}
	var seen []string
	for page := (schemas.SyncResponse{More: true}); page.More; {
		page = must(client.Sync(ctx, schemas.SyncRequest{Cursor: page.Cursor}))
		for _, delta := range page.Jobs {
			seen = append(seen, delta.Status.JobID)
		}
		for _, piece := range page.Logs {
			seen = append(seen, string(piece.Data))
		}
	}
	require.ElementsMatch(t, []string{"/lab/own", "output of south\n"}, seen)
	require.Empty(t, p.east.Job("/lab/own").JobID)

	p.west.OK("peer", "remove", "south")
	_, err = client.Sync(ctx, schemas.SyncRequest{})
	require.ErrorContains(t, err, "does not trust")
}
