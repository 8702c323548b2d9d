// Command dbos-peer runs no-op steps on DBOS Transact, and prints how many it ran a second.
// It is a module of its own, so that Kedge does not depend on DBOS.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"time"

	"github.com/dbos-inc/dbos-transact-golang/dbos"
)

var (
	steps = flag.Int("steps", 500, "how many steps to run")
	wide  = flag.Bool("wide", false, "run them all at once")
)

func main() {
	flag.Parse()
	if err := measure(flag.Arg(0)); err != nil {
		log.Fatal(err)
	}
}

func measure(databaseURL string) error {
	ctx, err := dbos.NewContext(context.Background(), dbos.Config{AppName: "peer", DatabaseURL: databaseURL, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	dbos.RegisterWorkflow(ctx, noOps)
	if err := dbos.Launch(ctx); err != nil {
		return err
	}
	var took time.Duration
	for range 2 { // the first run opens the connections
		began := time.Now()
		run, err := dbos.RunWorkflow(ctx, noOps, *steps)
		if err != nil {
			return err
		}
		if _, err := run.GetResult(); err != nil {
			return err
		}
		took = time.Since(began)
	}
	fmt.Println(float64(*steps) / took.Seconds())
	return dbos.Shutdown(ctx, 5*time.Second)
}

func noOps(ctx dbos.Context, count int) (_ int, err error) {
	noOp := func(context.Context) (int, error) { return 0, nil }
	var pending []<-chan dbos.StepOutcome[int]
	for i := 0; i < count && err == nil; i++ {
		if !*wide {
			_, err = dbos.RunAsStep(ctx, noOp)
			continue
		}
		var outcome <-chan dbos.StepOutcome[int]
		if outcome, err = dbos.Go(ctx, noOp); err == nil {
			pending = append(pending, outcome)
		}
	}
	for _, outcome := range pending {
		err = errors.Join(err, (<-outcome).Err)
	}
	return count, err
}
