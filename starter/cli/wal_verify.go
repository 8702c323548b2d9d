package cli

import "github.com/kedgeworks/kedge/internal/wal"

func init() {
	describeGroup("wal", "look after the event log")
	register(command{
		name: "wal verify", args: "[ID]", summary: "check every chain of the log, or those of one execution", connects: true,
		about:   "A chain has one root, no gap or fork, and nothing after its terminal event. A breach exits 1.",
		example: "kedge wal verify",
		run:     runWALVerify,
	})
}

func runWALVerify(in *invocation) error {
	filter := wal.Everything
	if len(in.args) > 0 {
		_, id, err := in.findExecution(in.args[0])
		if err != nil {
			return err
		}
		filter = wal.OfExecution(id)
	}
	s, err := in.open(needLog)
	if err != nil {
		return err
	}
	report, err := s.WAL.Verify(in.ctx, filter)
	if err != nil {
		return err
	}
	in.report(report, func() {
		in.say("%d events in %d chains, %d breaches", report.Events, report.Chains, len(report.Breaches))
	})
	return report.Breaches.Err()
}
