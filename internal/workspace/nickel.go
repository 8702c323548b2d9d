package workspace

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/capped"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

const nickelTimeout = 2 * time.Minute

// exportNickel evaluates a Nickel file with the nickel program. Imports are
// also looked for from the workspace's root.
func exportNickel(ctx context.Context, path, root string) (*userfile.Node, error) {
	at := diag.Pos{Path: path}
	program, err := exec.LookPath("nickel")
	if err != nil {
		return nil, at.Errorf("nickel_missing", "this file needs the nickel program, which is not on PATH").
			WithRemedy("install Nickel (https://nickel-lang.org), or write the file as YAML or JSON")
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, nickelTimeout)
	defer cancel()
	stdout, stderr := &capped.Buffer{Limit: userfile.MaxBytes + 1}, &capped.Buffer{Limit: 4 << 10}
	cmd := exec.CommandContext(ctx, program, "export", absolute)
	cmd.Env = append(os.Environ(), "NICKEL_IMPORT_PATH="+strings.TrimSuffix(root+":"+os.Getenv("NICKEL_IMPORT_PATH"), ":"))
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = stdout, stderr, time.Second
	if err := cmd.Run(); err != nil {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return nil, at.Errorf("nickel_failed", "nickel export did not finish in %s", nickelTimeout).WithRemedy("look for endless recursion")
		}
		return nil, at.Errorf("nickel_failed", "nickel export failed (%v): %s", err, bytes.TrimSpace(stderr.Kept)).
			WithRemedy("mend the file until this works: nickel export %s", path)
	}
	document, err := userfile.Parse(path+".json", stdout.Kept)
	if err != nil {
		return nil, at.Errorf("nickel_failed", "cannot read what nickel export printed: %s", diag.From(err)[0].Message).
			WithRemedy("check the output of: nickel export %s", path)
	}
	relocate(document, at)
	return document, nil
}

// relocate drops line numbers, which are those of the export and not the file.
func relocate(node *userfile.Node, at diag.Pos) {
	node.Pos = at
	for _, item := range node.Items {
		relocate(item, at)
	}
	for i := range node.Entries {
		node.Entries[i].Pos = at
		relocate(node.Entries[i].Value, at)
	}
}
