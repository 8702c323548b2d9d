package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/secret"
	"github.com/kedgeworks/kedge/internal/snapshot"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/schemas"
)

// The variables that every command gets.
const (
	keyVariable = "KEDGE_IDEMPOTENCY_KEY"
	urnVariable = "KEDGE_RESULT_URN"
)

// spec turns the command into what the supervisor starts. Its errors are diagnostics.
func (r *run) spec() (supervisor.Spec, error) {
	cmd := r.cmd
	spec := supervisor.Spec{
		Name: r.name, Argv: cmd.Argv, Dir: cmd.Dir, Workspace: r.workspace(),
		Timeout: cmd.Timeout, Grace: stopGrace, EndGroup: cmd.EndGroup,
		Env: map[string]string{}, Inputs: map[string]supervisor.Source{},
	}
	if cmd.Poll != nil {
		spec.Poll = &supervisor.Poll{Expect: cmd.Poll.Expect, Interval: cmp.Or(cmd.Poll.Interval, time.Second)}
	}
	for _, input := range cmd.Inputs {
		spec.Inputs[input.Name] = func(ctx context.Context) (io.ReadCloser, error) { return r.OpenResult(ctx, input.URN) }
	}
	maps.Copy(spec.Env, cmd.Env)
	if err := addSecrets(&spec, cmd.Secrets); err != nil {
		return spec, err
	}
	spec.Env[keyVariable], spec.Env[urnVariable] = r.call.Key, r.call.URN.String()
	if err := spec.Validate(); err != nil {
		return spec, diag.Errorf(schemas.CommandNotStarted, "%v", err)
	}
	return spec, nil
}

// addSecrets also notes the values with the run, beside its raw output. A worker
// that re-attaches must mask what the command was given, and may by then hold
// other values, or none.
func addSecrets(spec *supervisor.Spec, secrets []schemas.Secret) error {
	if len(secrets) == 0 {
		return nil
	}
	values, err := secret.Resolve(secrets)
	if err != nil {
		return err
	}
	var masks [][]byte
	for _, s := range secrets {
		spec.Env[s.Name] = values.Get(s.Name)
		masks = append(masks, []byte(values.Get(s.Name)))
	}
	spec.Note = string(schemas.MustJSON(masks))
	return nil
}

// loadMasker masks the secrets that a run was started with.
func (r *run) loadMasker(ctx context.Context) (*secret.Masker, error) {
	if len(r.cmd.Secrets) == 0 {
		return secret.NewMasker(), nil
	}
	note, err := r.site.Note(ctx, r.name)
	if errors.Is(err, supervisor.ErrNotStarted) {
		return secret.NewMasker(), nil
	} else if err != nil {
		return nil, err
	}
	var masks [][]byte
	if json.Unmarshal([]byte(note), &masks) != nil {
		return nil, supervisor.ErrLost // output that can't be masked is never read
	}
	values := make([]string, len(masks))
	for i, mask := range masks {
		values[i] = string(mask)
	}
	return secret.NewMasker(values...), nil
}

func (r *run) workspace() *supervisor.Workspace {
	if r.cmd.Snapshot == "" {
		return nil
	}
	execution := r.call.URN.Execution
	return &supervisor.Workspace{
		Name: cmp.Or(r.cmd.Workspace, execution).String(), Version: execution.String() + "-" + r.cmd.Snapshot,
		Tar: func(ctx context.Context) (io.ReadCloser, error) {
			bundle, err := r.Bundles.OpenBundle(ctx, r.cmd.Snapshot)
			if err != nil {
				return nil, err
			}
			archive, w := io.Pipe()
			go func() {
				defer func() { _ = bundle.Close() }()
				w.CloseWithError(snapshot.WriteTar(w, bundle))
			}()
			return archive, nil
		},
	}
}
