package cli

import "github.com/kedgeworks/kedge/internal/projection"

func init() {
	describeGroup("projection", "look after the log's copy in PostgreSQL")
	register(command{
		name: "projection rebuild", summary: "replace the rows in PostgreSQL with the log's events", connects: true,
		about: "It creates the tables if they are missing, and is safe while the bridge runs.\n" +
			"The rows of executions that `kedge result gc` has removed from the log do not come back.",
		example: "kedge projection rebuild --postgres-url postgres://kedge@db.internal/kedge",
		run:     runProjectionRebuild,
	})
}

func runProjectionRebuild(in *invocation) error {
	if in.settings.PostgresURL == "" {
		return in.misuse("there is no projection: set --postgres-url or KEDGE_POSTGRES_URL")
	}
	s, err := in.open(needLog)
	if err != nil {
		return err
	}
	tables, err := projection.Open(in.settings.PostgresURL, s.WAL)
	if err != nil {
		return err
	}
	defer tables.Close()
	events, err := tables.Rebuild(in.ctx)
	if err != nil {
		return err
	}
	in.report(struct {
		Events int `json:"events"`
	}{events}, func() { in.say("the projection holds %d events", events) })
	return nil
}
