package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/wal"
)

// JetStream checks the log's servers and its consumers. monitors are the
// servers' monitoring addresses, which alone tell whether they sync.
func JetStream(ctx context.Context, s *stack.Stack, monitors []string) []stack.Check {
	j := jetStream{s, monitors}
	return []stack.Check{run(ctx, "jetstream", j.streams), run(ctx, "disk sync", j.sync), run(ctx, "bridge", j.bridge)}
}

type jetStream struct {
	*stack.Stack
	monitors []string
}

func (j jetStream) streams(ctx context.Context, check *stack.Check) error {
	conn := j.Streams.NATS
	if conn.MaxPayload() < 1<<20 {
		check.Problems.Add(diag.Errorf("nats_payload_too_small", "NATS takes messages of only %d bytes, and an event may have %d", conn.MaxPayload(), wal.MaxEventBytes).
			WithRemedy("set max_payload to 1MB or more on every server"))
	}
	infos, err := j.Streams.List(ctx)
	if err != nil {
		return err
	}
	absent := map[string]bool{}
	for _, info := range infos {
		check.Problems = append(check.Problems, streamProblems(info, j.Streams.Replicas())...)
		if info.Cluster == nil {
			continue
		}
		for _, peer := range info.Cluster.Replicas {
			if (peer.Offline || !peer.Current && peer.Active > peerSilence) && !absent[peer.Name] {
				absent[peer.Name] = true
				check.Problems.Add(diag.Warnf("replica_down", "the NATS server %s does not keep up its copy of %s", peer.Name, info.Config.Name).
					WithRemedy("start or replace it: work stops if a second one fails"))
			}
		}
	}
	check.Detail = fmt.Sprintf("NATS %s, streams: %d, copies of each: %d", conn.ConnectedServerVersion(), len(infos), j.Streams.Replicas())
	return nil
}

// peerSilence is several of the heartbeats that a stream's replicas exchange.
const peerSilence = 3 * time.Second

func streamProblems(info *jetstream.StreamInfo, replicas int) (problems diag.List) {
	config := info.Config
	if config.Replicas < replicas {
		problems.Add(diag.Errorf("stream_not_replicated", "the stream %s has %d copies in a cluster", config.Name, config.Replicas).WithRemedy("run `kedge init`"))
	}
	if config.Name == wal.StreamName && (config.MaxAge > 0 || config.MaxMsgs > 0 || config.MaxMsgsPerSubject > 0 ||
		config.MaxBytes > 0 && config.Discard == jetstream.DiscardOld) {
		problems.Add(diag.Errorf("log_expires", "the stream %s has a limit that discards events, after which steps could run twice", config.Name).
			WithRemedy("run `kedge init`, which removes it"))
	}
	if config.Name == bridge.ParkedStreamName && info.State.Msgs > 0 {
		problems.Add(diag.Warnf("events_parked", "the bridge could not handle %d events", info.State.Msgs).
			WithRemedy("`nats stream view %s` shows each with its cause; purge that stream once they are dealt with", config.Name))
	}
	return problems
}

const syncRemedy = "set `sync_interval: always` in the jetstream block of every server"

func (j jetStream) sync(ctx context.Context, check *stack.Check) error {
	switch {
	case len(j.monitors) > 0:
	case j.HasEmbeddedNATS():
		check.Detail = "the embedded server syncs before it acks"
		return nil
	default:
		return diag.Warnf("jetstream_sync_unknown", "NATS does not tell its clients whether it syncs to disk before it acks, and by default it does not").
			WithRemedy("%s, and name their monitoring ports with --nats-monitor to check it", syncRemedy)
	}
	for _, monitor := range j.monitors {
		switch server, err := readVarz(ctx, monitor); {
		case err != nil:
			check.Problems.Add(diag.Warnf("jetstream_sync_unknown", "cannot ask a NATS server whether it syncs: %v", err).
				WithRemedy("give --nats-monitor the address of its `http` setting"))
		case !server.JetStream.Config.SyncAlways:
			check.Problems.Add(diag.Errorf("jetstream_unsynced", "the NATS server %s acks before it syncs: after a power cut, a step that ran could run again", server.Name).
				WithRemedy(syncRemedy))
		}
	}
	check.Detail = fmt.Sprintf("servers that sync before they ack: %d", len(j.monitors)-len(check.Problems))
	return nil
}

type varz struct {
	Name      string `json:"server_name"`
	JetStream struct {
		Config struct {
			SyncAlways bool `json:"sync_always"`
		} `json:"config"`
	} `json:"jetstream"`
}

func readVarz(ctx context.Context, monitor string) (server varz, err error) {
	if !strings.Contains(monitor, "://") {
		monitor = "http://" + monitor
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(monitor, "/")+"/varz", nil)
	if err != nil {
		return server, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return server, err
	}
	defer func() { _ = response.Body.Close() }()
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&server) != nil || server.Name == "" {
		return server, fmt.Errorf("%s does not answer as a NATS server does (%s)", request.URL.Redacted(), response.Status)
	}
	return server, nil
}

const (
	// bridgePatience covers the moments between a bridge's fetches.
	bridgePatience = 2 * time.Second
	// farBehind is several of the bridge's batches.
	farBehind = 10_000
)

func (j jetStream) bridge(ctx context.Context, check *stack.Check) error {
	if runsPerCommand(j.Stack) {
		check.Detail = perCommand
		return nil
	}
	log, err := j.Streams.JetStream.Stream(ctx, wal.StreamName)
	if err != nil {
		return err
	}
	for giveUp := time.Now().Add(bridgePatience); ; time.Sleep(bridgePatience / 20) {
		var behind diag.List
		var lag uint64
		running := false
		consumers := log.ListConsumers(ctx)
		for consumer := range consumers.Info() {
			delivered := consumer.Delivered.Last
			running = running || consumer.NumWaiting > 0 || consumer.NumAckPending > 0 && delivered != nil && consumer.TimeStamp.Sub(*delivered) < time.Minute
			if lag = max(lag, consumer.NumPending); consumer.NumPending > farBehind {
				behind.Add(diag.Warnf("consumer_behind", "the bridge's consumer %s is %d events behind", consumer.Name, consumer.NumPending).
					WithRemedy("a bridge's /readyz and its log say what holds it up"))
			}
		}
		switch {
		case consumers.Err() != nil && !errors.Is(consumers.Err(), jetstream.ErrEndOfData):
			return consumers.Err()
		case running:
			check.Detail, check.Problems = fmt.Sprintf("running, at most %d events behind", lag), behind
			return nil
		case time.Now().After(giveUp):
			return diag.Errorf("no_bridge", "no bridge reads the log, so workflows hear of events late and nothing is materialized").WithRemedy("start `kedge bridge`")
		}
	}
}

const perCommand = "each command runs its own"

// runsPerCommand reports whether no role is meant to be running between commands.
func runsPerCommand(s *stack.Stack) bool { return s.IsEmbedded() && !s.DevIsRunning() }
