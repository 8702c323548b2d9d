package cli

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/peer"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	describeGroup("peer", "pair this cluster with others, to hand jobs to them or take theirs")
	register(command{
		name: "peer card", summary: "print what another cluster needs in order to add this one", connects: true,
		about:   "The card holds this cluster's public key and the authority behind its API's certificate, and no secret.\nRun it where `kedge api` keeps its --pki-dir.",
		example: "kedge peer card > east.card",
		borrows: []string{"pki-dir"},
		run:     runPeerCard,
	})
	register(command{
		name: "peer add", args: "NAME CARD", summary: "add a peer, or replace its settings", connects: true,
		about: "CARD is a file that `kedge peer card` wrote on the peer. Each side adds the other:\n" +
			"the one that sends jobs gives --address, and the one that runs them gives --allow-submitter.",
		example: "kedge peer add west west.card --address west.internal:8443\nkedge peer add east east.card --allow-submitter ops",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "address", Usage: "send jobs to its API at `HOST:PORT`"},
			&urfave.StringSliceFlag{Name: "allow-submitter", Usage: "run the commands that it sends for `USER`: a name, *@domain or *"},
		},
		run: runPeerAdd,
	})
	register(command{
		name: "peer list", summary: "list the peers, and what they offer", connects: true, example: "kedge peer list", run: runPeerList,
	})
	register(command{
		name: "peer remove", args: "NAME", summary: "forget a peer", connects: true,
		about:   "Jobs that it sent carry on, and it can no longer see them.",
		example: "kedge peer remove west",
		flags:   []urfave.Flag{&urfave.BoolFlag{Name: "force", Usage: "give up as lost the jobs that it runs for this cluster"}},
		run:     runPeerRemove,
	})
}

func runPeerCard(in *invocation) error {
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	identity, err := link.Key.Load(in.ctx)
	if err != nil {
		return err
	}
	authority, err := pki.LoadOrCreate(in.settings.PKIDir)
	if err != nil {
		return err
	}
	card := schemas.PeerCard{Version: schemas.PeerCardVersion, PublicKey: identity.PublicKey(), CA: string(authority.CertPEM())}
	in.report(map[string]schemas.PeerCard{"card": card}, func() { in.say("%s", schemas.MustJSON(card)) })
	in.progress("this cluster's fingerprint is %s", peer.Fingerprint(card.PublicKey))
	return nil
}

func runPeerAdd(in *invocation) error {
	config := federation.Config{Name: in.args[0], Submitters: in.flags.StringSlice("allow-submitter")}
	if err := userfile.Load(in.args[1], &config.Card); err != nil {
		return err
	}
	if err := peer.CheckCard(config.Card); err != nil {
		return diag.Pos{Path: in.args[1]}.Errorf(federation.CodePeerInvalid, "%v", err).WithRemedy("write it with `kedge peer card` on the peer")
	}
	if address := cmp.Or(in.flags.String("address"), config.Card.Address); address != "" {
		var err error
		if config.Card.Address, err = peer.ParseAddress(address); err != nil {
			return in.misuse("%v", err)
		}
	}
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	identity, err := link.Key.Load(in.ctx)
	if err != nil {
		return err
	}
	if identity.PublicKey() == config.Card.PublicKey {
		return diag.Pos{Path: in.args[1]}.Errorf(federation.CodePeerInvalid, "that is this cluster's own card").WithRemedy("use the card that the peer printed")
	}
	if err := link.Jobs.AddPeer(in.ctx, config); err != nil {
		return err
	}
	fingerprint := peer.Fingerprint(config.Card.PublicKey)
	in.report(map[string]string{"name": config.Name, "fingerprint": fingerprint}, func() { in.say("added peer %s, whose fingerprint is %s", config.Name, fingerprint) })
	return nil
}

type peerReport struct {
	Name        string               `json:"name"`
	Address     string               `json:"address,omitempty"`
	Fingerprint string               `json:"fingerprint"`
	Submitters  []string             `json:"allowed_submitters,omitempty"`
	Reachable   bool                 `json:"reachable"`
	Reason      string               `json:"reason,omitempty"`
	ActiveJobs  int                  `json:"active_jobs"`
	Workers     []schemas.PeerWorker `json:"workers,omitempty"`
}

func runPeerList(in *invocation) error {
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	peers, rows := []peerReport{}, [][]string{}
	err = link.Jobs.ReadFederation(in.ctx, func(state *federation.State) {
		for _, p := range state.SortedPeers() {
			r := peerReport{
				Name: p.Name, Address: p.Card.Address, Fingerprint: peer.Fingerprint(p.Card.PublicKey), Submitters: p.Submitters, ActiveJobs: state.Sent(p.Name),
			}
			contact := "-"
			if r.Address != "" {
				r.Reachable, r.Reason, r.Workers = p.Reachable(), p.Silence(), p.Workers
				contact = cmp.Or(r.Reason, "reachable")
			}
			peers = append(peers, r)
			rows = append(rows, []string{r.Name, cmp.Or(r.Address, "-"), cmp.Or(strings.Join(r.Submitters, ","), "-"), strconv.Itoa(r.ActiveJobs), peerOffers(r.Workers), contact})
		}
	})
	if err == nil {
		in.report(map[string][]peerReport{"peers": peers}, func() { in.table([]string{"PEER", "ADDRESS", "MAY SUBMIT", "JOBS", "OFFERS", "CONTACT"}, rows) })
	}
	return err
}

// peerOffers sums a peer's workers by the kind of their devices.
func peerOffers(workers []schemas.PeerWorker) string {
	totals := map[string]schemas.Resources{}
	for _, w := range workers {
		variant := w.Attributes[job.AttrDeviceVariant]
		totals[variant] = job.Add(totals[variant], w.Capacity, 1)
	}
	var offers []string
	for _, variant := range slices.Sorted(maps.Keys(totals)) {
		offers = append(offers, job.FormatResources(totals[variant], variant))
	}
	return cmp.Or(strings.Join(offers, "; "), "-")
}

func runPeerRemove(in *invocation) error {
	link, err := in.jobs(needLog)
	if err == nil {
		err = link.Jobs.RemovePeer(in.ctx, in.args[0], in.flags.Bool("force"))
	}
	if err == nil {
		in.report(map[string]string{"name": in.args[0]}, func() { in.say("removed peer %s", in.args[0]) })
	}
	return err
}
