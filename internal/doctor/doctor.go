// Package doctor examines what the kernel depends on, and names the remedy for
// each thing that is wrong. It changes nothing.
package doctor

import (
	"context"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/stack"
)

// checkTimeout keeps one silent server from holding up the other checks.
const checkTimeout = 30 * time.Second

// examination fills in a check. Its error means that it could not finish.
type examination func(context.Context, *stack.Check) error

func run(ctx context.Context, name string, examine examination) stack.Check {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	check := stack.Check{Name: name}
	if err := examine(ctx, &check); diag.Holds(err) {
		check.Problems.Add(err)
	} else if err != nil {
		check.Problems.Add(diag.Errorf("check_failed", "could not check %s: %v", name, err).WithRemedy("see that its server is up, and run this again"))
	}
	return check
}
