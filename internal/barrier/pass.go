package barrier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// The codes of the waits that the barrier itself causes.
const (
	CodeInDoubt            = "step_in_doubt"
	codeMachineUnreachable = "machine_unreachable"
)

// errClaimLost means that another process claimed or settled the step first.
var errClaimLost = errors.New("the claim was lost")

// pass takes one step through the barrier, once.
type pass struct {
	*Barrier
	caller context.Context
	step   schemas.Step
	effect Effect
	record *record
	// ranHere is set once Run was called in this pass, which repeats an effect at most once.
	ranHere bool
}

func (p *pass) run(ctx context.Context) (schemas.Outcome, error) {
	// Most steps are new, so the claim is tried before anything is read.
	if p.step.Stop || p.isForAnotherMachine() {
		if err := p.record.load(ctx); err != nil {
			return schemas.Outcome{}, err
		}
	}
	for {
		if outcome, err := p.advance(ctx); !errors.Is(err, errClaimLost) {
			return outcome, err
		}
	}
}

func (p *pass) isForAnotherMachine() bool { return p.step.Machine != "" && p.step.Machine != p.machine }

func (p *pass) advance(ctx context.Context) (schemas.Outcome, error) {
	switch r := p.record; {
	case bypassed && r.claim.Number > 0 && !p.step.Stop && (r.outcome == nil || r.outcome.ResolvedBy == ""):
		return p.do(ctx, p.effect.Run)
	case r.outcome != nil:
		passes.WithLabelValues("adopted").Inc()
		adopted := *r.outcome
		adopted.Adopted = true
		return adopted, nil
	case r.claim.Number == 0 && p.isForAnotherMachine() && !p.step.Stop:
		return p.awaitMachine(ctx)
	case r.claim.Number == 0:
		return p.claimAndRun(ctx, 1)
	case r.claim.Machine != "" && r.claim.Machine != p.machine:
		return p.followClaim(ctx)
	case p.step.Stop && p.effect.Stop != nil:
		passes.WithLabelValues("stopped").Inc()
		return p.do(ctx, p.effect.Stop)
	}
	claim := p.record.claim
	if err := p.awaitClaimant(ctx); err != nil {
		return schemas.Outcome{}, err
	}
	if p.record.outcome != nil || p.record.claim != claim {
		return schemas.Outcome{}, errClaimLost
	}
	return p.probe(ctx)
}

// awaitMachine handles a step that only another machine may start.
func (p *pass) awaitMachine(ctx context.Context) (schemas.Outcome, error) {
	if !p.step.Unreachable {
		return p.elsewhere(p.step.Machine), nil
	}
	return p.record.appendWait(ctx, schemas.StatusWaiting, schemas.Wait{
		Code: codeMachineUnreachable, Reason: "no worker of machine " + p.step.Machine + " answers", Remedy: "start a worker there",
	})
}

// followClaim handles a step that another machine has claimed.
func (p *pass) followClaim(ctx context.Context) (schemas.Outcome, error) {
	machine := p.record.claim.Machine
	if !p.step.Unreachable {
		return p.elsewhere(machine), nil
	}
	return p.doubt(ctx, codeMachineUnreachable, "it was started on machine "+machine+", where no worker answers; a worker started there would take it up")
}

func (p *pass) elsewhere(machine string) schemas.Outcome {
	return schemas.Outcome{URN: p.step.URN, Status: schemas.StatusRunning, Elsewhere: machine}
}

func (p *pass) claim(ctx context.Context, round int) error {
	claim := schemas.Claim{Round: round, Claimant: p.claimant, Child: p.effect.StartsChild && !p.step.Stop}
	if p.effect.OnMachine {
		claim.Machine = p.machine
	}
	won, err := p.record.appendClaim(ctx, claim)
	if err == nil && !won {
		return errClaimLost
	}
	return err
}

// claimAndRun starts the effect. For a stopped step it takes the claim so that nobody else can.
func (p *pass) claimAndRun(ctx context.Context, round int) (schemas.Outcome, error) {
	defer p.act(p.record.key)()
	if err := p.claim(ctx, round); err != nil {
		return schemas.Outcome{}, err
	}
	if p.step.Stop {
		return p.settle(ctx, Output{Cancelled: true})
	}
	if round == 1 {
		passes.WithLabelValues("executed").Inc()
	} else {
		passes.WithLabelValues("repeated").Inc()
	}
	p.ranHere = true
	return p.do(ctx, p.effect.Run)
}

// probe handles a claim that nobody is at work on.
func (p *pass) probe(ctx context.Context) (schemas.Outcome, error) {
	if p.effect.Probe == nil {
		return p.doubt(ctx, CodeInDoubt, "it was cut short, and cannot be asked what happened")
	}
	if doubt := p.record.doubt; doubt != nil && doubt.Code == codeMachineUnreachable {
		if err := p.claim(ctx, p.record.claim.Round); err != nil { // the machine is back: this lifts the doubt
			return schemas.Outcome{}, err
		}
	}
	passes.WithLabelValues("probed").Inc()
	return p.do(ctx, p.effect.Probe)
}

// do calls one of the effect's functions, and acts on its answer.
func (p *pass) do(ctx context.Context, action Action) (schemas.Outcome, error) {
	output, err := action(ctx, p.record.call())
	if closer, ok := output.Body.(io.Closer); ok {
		defer func() { _ = closer.Close() }()
	}
	var waiting waitingError
	var unknown unknownError
	switch {
	case err == nil:
		return p.settle(ctx, output)
	case ctx.Err() != nil: // an interrupted effect's errors say nothing about its fate
		return schemas.Outcome{}, ctx.Err()
	case errors.As(err, &waiting) && p.step.Stop && p.effect.Stop == nil, errors.Is(err, ErrNotStarted) && p.step.Stop:
		return p.settle(ctx, Output{Cancelled: true})
	case errors.As(err, &waiting):
		return p.record.appendWait(ctx, schemas.StatusWaiting, waiting.wait)
	case errors.Is(err, ErrNotStarted) && !p.ranHere:
		return p.claimAndRun(ctx, p.record.claim.Round)
	case errors.As(err, &unknown):
		return p.doubt(ctx, CodeInDoubt, string(unknown))
	case diag.Holds(err):
		return p.settle(ctx, Output{Failure: refusal(err)})
	}
	return schemas.Outcome{}, err
}

func (p *pass) doubt(ctx context.Context, code, reason string) (schemas.Outcome, error) {
	switch mayRepeat := p.effect.Idempotent && !p.isForAnotherMachine(); {
	case mayRepeat && p.ranHere:
		return schemas.Outcome{}, errors.New(reason) // Temporal paces the next round
	case mayRepeat:
		return p.claimAndRun(ctx, p.record.claim.Round+1)
	}
	passes.WithLabelValues("in_doubt").Inc()
	return p.record.appendWait(ctx, schemas.StatusInDoubt, schemas.Wait{
		Code: code, Operator: true,
		Reason: fmt.Sprintf("step %s is in doubt: %s", p.step.URN.Step, reason),
		Remedy: fmt.Sprintf("find out whether it happened, then run: kedge resolve %s --as done|failed|retry", p.step.URN),
	})
}

// settle makes the result durable, and only then appends the outcome that refers to it.
func (p *pass) settle(ctx context.Context, output Output) (schemas.Outcome, error) {
	outcome := schemas.Outcome{Status: schemas.StatusSucceeded, Failure: output.Failure}
	if output.Body != nil {
		result, err := p.results.PutResult(ctx, p.step.URN, cmp.Or(output.Format, schemas.FormatText), output.Body)
		switch {
		case diag.Holds(err):
			outcome.Failure = cmp.Or(outcome.Failure, refusal(err))
		case err != nil:
			return outcome, fmt.Errorf("store the result of %s: %w", p.step.URN, err)
		}
		outcome.Result = result
	}
	switch {
	case output.Cancelled:
		outcome.Status = schemas.StatusCancelled
	case outcome.Failure != nil:
		outcome.Status = schemas.StatusFailed
	}
	// The workflow may have stopped waiting for this pass, and be parked on the step.
	var wake schemas.ID
	if p.caller.Err() != nil {
		wake = p.step.URN.Execution
	}
	return p.record.appendOutcome(ctx, outcome, wake)
}

// maxRefusalDiagnostics keeps a refusal within one event.
const maxRefusalDiagnostics = 100

func refusal(err error) *schemas.Failure {
	problems := diag.From(err)
	problems = problems[:min(len(problems), maxRefusalDiagnostics)]
	return &schemas.Failure{Code: problems[0].Code, Message: problems[0].Error(), Diagnostics: problems}
}
