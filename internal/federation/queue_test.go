package federation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

var start = time.Unix(1_800_000_000, 0)

type parent struct {
	State
	t        *testing.T
	now      time.Time
	accounts Accounts
	waiting  map[schemas.ID]string
	next     schemas.ID
}

func newParent(t *testing.T, peers ...string) *parent {
	p := &parent{t: t, now: start}
	for _, name := range peers {
		changes, err := p.AddPeer(Config{Name: name, Card: schemas.PeerCard{Address: name + ":443", PublicKey: name}})
		require.NoError(t, err)
		p.commit(changes)
	}
	return p
}

func (p *parent) commit(changes []Change) {
	for first := true; first || len(changes) > 0; first = false {
		for _, c := range changes {
			p.Apply(c)
		}
		changes, p.waiting = p.Plan(p.accounts, p.now)
	}
}

func gpus(n int64) schemas.Resources { return schemas.Resources{MilliCPU: 1000 * n, GPUs: n} }

func demand(n int64) schemas.Demand {
	return schemas.Demand{Replicas: 1, Resources: gpus(n), GPUVariant: "h100", Priority: schemas.BandInteractive}
}

// hear gives the peer one worker with eight GPUs.
func (p *parent) hear(peer string, held map[schemas.Band]schemas.Resources, admitted ...schemas.ID) {
	offer := job.NewOffer("gpu", "a", nil, gpus(8), "h100")
	page := schemas.SyncResponse{Cursor: "cursor", Workers: []schemas.PeerWorker{{Attributes: offer.Attributes, Capacity: offer.Capacity, Ready: true, Held: held}}}
	for _, id := range admitted {
		page.Jobs = append(page.Jobs, schemas.JobDelta{Nonce: id.String(), Admitted: true})
	}
	p.commit(p.Synced(p.Peers[peer], page, false))
}

func (p *parent) submit(d schemas.Demand, pin string) schemas.ID {
	p.next++
	p.commit(p.Enqueue(job.Outbound{Submission: job.Submission{Execution: p.next, Submitter: "ops", Demand: d, At: p.now}, Pin: pin, Nonce: p.next.String()}, job.CancelIntent{}))
	return p.next
}

func (p *parent) course(id schemas.ID) Course {
	h, found := p.Handle(id)
	require.True(p.t, found)
	return h.Course
}

func TestRoute(t *testing.T) {
	p := newParent(t, "west")
	p.hear("west", nil)
	cpuOnly := []job.Offer{job.NewOffer("cpu", "a", nil, schemas.Resources{MilliCPU: 8000}, "")}
	withGPUs := []job.Offer{job.NewOffer("gpu", "a", nil, gpus(8), "h100")}
	for name, c := range map[string]struct {
		request Request
		local   []job.Offer
		handOff bool
		code    string
	}{
		"local if it could ever fit":   {Request{Demand: demand(8)}, withGPUs, false, ""},
		"else a peer":                  {Request{Demand: demand(8)}, cpuOnly, true, ""},
		"a pin wins":                   {Request{Demand: demand(8), Pin: "west"}, withGPUs, true, ""},
		"nowhere":                      {Request{Demand: demand(9)}, withGPUs, false, job.CodeUnschedulable},
		"pinned to this cluster":       {Request{Demand: demand(8), Pin: "local"}, cpuOnly, false, job.CodeUnschedulable},
		"no second hop":                {Request{Demand: demand(8), Stays: true}, cpuOnly, false, job.CodeUnschedulable},
		"a child cannot be pinned":     {Request{Demand: demand(8), Stays: true, Pin: "west"}, cpuOnly, true, job.CodeInvalid},
		"an unknown peer":              {Request{Demand: demand(8), Pin: "wset"}, cpuOnly, true, CodeUnknownPeer},
		"before the first worker came": {Request{Demand: demand(9)}, nil, false, ""},
	} {
		handOff, err := p.Route(c.request, c.local)
		require.Equal(t, c.handOff, handOff, name)
		require.True(t, c.code == "" && err == nil || diag.HasCode(err, c.code), "%s: %v", name, err)
	}
}

func TestJobsWaitAtTheParentAndNeverSpendOneHeartbeatTwice(t *testing.T) {
	p := newParent(t, "east", "west")
	p.hear("east", nil)
	p.hear("west", nil)
	a, b, c := p.submit(demand(8), ""), p.submit(demand(8), ""), p.submit(demand(8), "")
	require.Equal(t, []string{"east", "west", ""}, []string{p.course(a).Peer, p.course(b).Peer, p.course(c).Peer})
	require.Contains(t, p.waiting[c], "peer east is full; peer west is full")

	p.hear("west", map[schemas.Band]schemas.Resources{}) // a newer heartbeat that does not yet include b
	require.Empty(t, p.course(c).Peer)
	p.hear("west", map[schemas.Band]schemas.Resources{schemas.BandInteractive: gpus(8)}, b)
	require.Empty(t, p.course(c).Peer)
	p.hear("west", nil)
	require.Equal(t, "west", p.course(c).Peer)
}

func TestAPeerFullOfBatchWorkTakesInteractiveWorkButComesSecond(t *testing.T) {
	p := newParent(t, "east", "west")
	p.hear("east", map[schemas.Band]schemas.Resources{schemas.BandBatch: gpus(8)})
	p.hear("west", nil)
	require.Equal(t, "west", p.course(p.submit(demand(8), "")).Peer)
	batch := demand(8)
	batch.Priority = schemas.BandBatch
	require.Empty(t, p.course(p.submit(batch, "")).Peer)
	require.Equal(t, "east", p.course(p.submit(demand(8), "")).Peer)
}

func TestTheQueueGoesByBandAndSkipsWhatDoesNotFit(t *testing.T) {
	p := newParent(t, "west")
	urgent := demand(6)
	urgent.Priority = schemas.BandProduction
	old, high, small := p.submit(demand(6), ""), p.submit(urgent, ""), p.submit(demand(2), "")
	require.Contains(t, p.waiting[old], "peer west has not answered yet")
	p.hear("west", nil)
	require.Equal(t, []string{"", "west", "west"}, []string{p.course(old).Peer, p.course(high).Peer, p.course(small).Peer})
}

func TestTheSchedulingTimeoutIsDecidedBeforePromotion(t *testing.T) {
	p := newParent(t, "west")
	d := demand(8)
	d.SchedulingTimeoutMS = 1000
	id := p.submit(d, "")
	p.now = p.now.Add(time.Second)
	p.hear("west", nil)
	require.Equal(t, schemas.JobUnschedulable, p.course(id).Verdict)
	require.Empty(t, p.course(id).Peer)
}

func TestOnlyAQueuedJobCanBeWithdrawn(t *testing.T) {
	p := newParent(t, "west")
	cancel := func(id schemas.ID) []Change {
		return p.Enqueue(job.Outbound{Submission: job.Submission{Execution: id}}, job.CancelIntent{Version: 1, Reason: "no longer needed"})
	}
	queued := p.submit(demand(8), "west")
	p.commit(cancel(queued))
	p.hear("west", nil)
	require.Equal(t, Course{Verdict: schemas.JobCancelled, Reason: "no longer needed"}, p.course(queued))
	require.Empty(t, cancel(p.submit(demand(8), "west")))
}

func TestAnUnreachablePeerKeepsItsShapeAndGetsNothing(t *testing.T) {
	p := newParent(t, "east", "west")
	p.hear("east", nil)
	p.hear("west", map[schemas.Band]schemas.Resources{schemas.BandInteractive: gpus(8)})
	p.commit(p.Failed("east", "connection refused"))
	id := p.submit(demand(8), "")
	require.Contains(t, p.waiting[id], "peer east is unreachable (connection refused)")
	p.hear("west", nil)
	require.Equal(t, "west", p.course(id).Peer, "a queued job is bound to no peer")
}

func TestAJobOverBudgetIsSentAsBatchWork(t *testing.T) {
	p := newParent(t, "west")
	p.hear("west", nil)
	p.accounts = Accounts{Limits: map[string]int64{"ops": 2 * job.Cost(gpus(1))}, Spend: map[string]int64{"ops": job.Cost(gpus(1))}}
	require.Equal(t, schemas.BandInteractive, p.course(p.submit(demand(1), "")).Band)
	require.Equal(t, schemas.BandBatch, p.course(p.submit(demand(1), "")).Band)
}

func TestAccepts(t *testing.T) {
	config := Config{Submitters: []string{"ops", "*@example.com"}}
	for submitter, want := range map[string]bool{"ops": true, "ci@example.com": true, "devops": false, "ci@badexample.com": false, "ci@example.com.test": false} {
		require.Equal(t, want, config.Accepts(submitter), submitter)
	}
	require.False(t, Config{}.Accepts("ops"))
	require.True(t, Config{Submitters: []string{"*"}}.Accepts("ops"))
}

func TestAddPeerRefuses(t *testing.T) {
	p := newParent(t, "west")
	card := schemas.PeerCard{Address: "a:1", PublicKey: "other"}
	for want, config := range map[string]Config{
		"calls itself":     {Name: "local", Card: card},
		"peer name":        {Name: "a b", Card: card},
		"no use":           {Name: "east"},
		"*@domain":         {Name: "east", Card: card, Submitters: []string{"*ops"}},
		"one of peer west": {Name: "east", Card: p.Peers["west"].Card},
	} {
		_, err := p.AddPeer(config)
		require.ErrorContains(t, err, want)
	}
}
