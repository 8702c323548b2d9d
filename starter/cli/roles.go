package cli

import "github.com/kedgeworks/kedge/internal/stack"

func init() {
	register(command{
		name: "worker", summary: "run workflows and their side effects", roles: []string{"worker"},
		example: "NATS_URL=nats://nats:4222 TEMPORAL_ADDRESS=temporal:7233 kedge worker --pool gpu",
		run:     runRoles(stack.Roles{Worker: true}),
	})
	register(command{
		name: "bridge", summary: "carry events from the log to workflows, buckets and PostgreSQL", roles: []string{"bridge"},
		example: "NATS_URL=nats://nats:4222 TEMPORAL_ADDRESS=temporal:7233 kedge bridge",
		run:     runRoles(stack.Roles{Bridge: true}),
	})
	register(command{
		name: "api", summary: "serve hosts' agents, peer clusters and operators", roles: []string{"api"},
		example: "NATS_URL=nats://nats:4222 TEMPORAL_ADDRESS=temporal:7233 kedge api --bind :8443 --tls-name kedge.internal",
		run:     runRoles(stack.Roles{API: true}),
	})
}

// runRoles runs roles until a signal stops them, which is their ordinary end.
func runRoles(roles stack.Roles) func(*invocation) error {
	return func(in *invocation) error {
		s, err := in.open(needTemporal)
		if err != nil {
			return err
		}
		running, err := in.host.StartRoles(in.ctx, s, roles)
		if err != nil {
			return err
		}
		defer running.Stop()
		api, health := running.Addresses()
		ready := s.Logger.With("role", in.command.name, "health", health)
		if roles.API {
			ready = ready.With("api", api)
		}
		ready.Info("ready")
		<-in.ctx.Done()
		s.Logger.Info("stopping", "role", in.command.name)
		return nil
	}
}
