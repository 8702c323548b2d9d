package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"
)

// Spec describes a run.
type Spec struct {
	// Name fences the run: one name starts at most once on a site.
	Name string
	Argv []string
	// Env is added to the site's environment.
	Env map[string]string
	// Inputs become files. Each key is the variable that holds the file's path.
	Inputs map[string]Source
	// Workspace is where the command runs. Nil means an empty directory.
	Workspace *Workspace
	// Dir is the working directory inside the workspace.
	Dir string
	// Timeout ends the process group, whether or not anyone watches. Zero means never.
	Timeout time.Duration
	// Grace is the time from TERM to KILL.
	Grace time.Duration
	// EndGroup ends what the command leaves running when it exits.
	EndGroup bool
	// Poll, if set, repeats the command until it succeeds.
	Poll *Poll
	// Note is kept with the run for later watchers. See Site.Note.
	Note string
}

// Source opens bytes that are sent to a site.
type Source func(context.Context) (io.ReadCloser, error)

// Workspace is a directory that the runs which name it share.
type Workspace struct {
	Name string
	// Version names what Tar holds. A new version is unpacked over a copy of the
	// last one, so it keeps the files that commands made.
	Version string
	// Tar is read only if the site lacks this version. It must be safe to unpack.
	Tar Source
}

// Poll repeats a command until it exits 0 with the expected output.
type Poll struct {
	// Expect is the trimmed output. Nil accepts any.
	Expect   *string
	Interval time.Duration
}

var variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

// Validate says why no process could be started from the spec.
func (spec Spec) Validate() error {
	if len(spec.Argv) == 0 || spec.Argv[0] == "" {
		return errors.New("the command is empty")
	}
	if spec.Dir != "" && !filepath.IsLocal(spec.Dir) {
		return fmt.Errorf("the directory %q is outside the workspace", spec.Dir)
	}
	if w := spec.Workspace; w != nil {
		if err := errors.Join(checkName(w.Name), checkName(w.Version)); err != nil {
			return err
		}
	}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(spec.Env)), slices.Sorted(maps.Keys(spec.Inputs))) {
		if !variableName.MatchString(name) {
			return fmt.Errorf("%q cannot name a variable: use letters, digits and _, and no digit first", name)
		}
		if strings.ContainsRune(spec.Env[name], 0) {
			return fmt.Errorf("the variable %s holds a NUL byte, which no environment can", name)
		}
	}
	if strings.ContainsRune(strings.Join(spec.Argv, "")+spec.Dir+spec.Note+spec.Poll.expectation(), 0) {
		return errors.New("the command holds a NUL byte, which no argument can")
	}
	return nil
}

func (p *Poll) expectation() string {
	if p == nil || p.Expect == nil {
		return ""
	}
	return "=" + strings.TrimSpace(*p.Expect)
}

// Start starts the run unless its name is already claimed. Either way the
// caller goes on to Watch. After an error it is safe to call Start again.
func (s *Site) Start(ctx context.Context, spec Spec) error {
	if err := spec.Validate(); err != nil {
		return err
	}
	uploads := map[string]string{}
	for name, source := range spec.Inputs {
		upload, err := s.upload(ctx, source)
		if err != nil {
			return fmt.Errorf("input %s: %w", name, err)
		}
		uploads[name] = upload
	}
	if l, ok := s.host.(local); ok {
		l.furnish(s, spec.Name)
	}
	sc := s.startScript(spec, uploads)
	reply, err := s.detach(ctx, sc)
	if err == nil && reply == "no-workspace" {
		if err := s.unpack(ctx, *spec.Workspace); err != nil {
			return fmt.Errorf("workspace: %w", err)
		}
		reply, err = s.detach(ctx, sc)
	}
	if err == nil && reply != "started" && reply != "taken" {
		return fmt.Errorf("unexpected reply %q from the supervisor", reply)
	}
	return err
}

func (s *Site) startScript(spec Spec, uploads map[string]string) *script {
	sc := s.scriptFor(spec.Name).line("workspace='' timeout='' reap=''").
		set("dir", spec.Dir).set("grace", tenths(spec.Grace)).set("note", spec.Note).set("launcher", launcher)
	if w := spec.Workspace; w != nil {
		sc.set("workspace", w.Name).set("version", w.Version)
	}
	if spec.Timeout > 0 {
		sc.set("timeout", seconds(spec.Timeout))
	}
	if spec.EndGroup {
		sc.set("reap", "yes")
	}
	input := func(name string) string { return s.path(spec.Name, "input-"+uploads[name]) }
	sc.line("place_inputs() { :")
	for name, upload := range uploads {
		sc.line("mv " + quote(path.Join(s.root, "incoming", upload), input(name)) + " || return")
	}
	sc.line("}; set_environment() { :")
	for name, value := range spec.Env {
		sc.call("export", name+"="+value)
	}
	for name := range uploads {
		sc.call("export", name+"="+input(name))
	}
	sc.line("}")
	if spec.Poll == nil {
		return sc.call("start", spec.Argv...)
	}
	start := `start "$(command -v sh)" -c ` + quote(poller) + ` kedge "$run/poll" "$PATH"`
	return sc.call(start, append([]string{seconds(spec.Poll.Interval), spec.Poll.expectation()}, spec.Argv...)...)
}

func (s *Site) path(name, file string) string { return path.Join(s.root, "runs", name, file) }

// detach runs a script that may become a supervisor, and returns its first line.
func (s *Site) detach(ctx context.Context, sc *script) (string, error) {
	_, isLocal := s.host.(local)
	if isLocal {
		// Here the shell is the supervisor itself, which nothing may end.
		ctx = context.WithoutCancel(ctx)
	}
	se, err := s.begin(ctx, sc)
	if err != nil {
		return "", err
	}
	reply, err := se.next()
	if err != nil {
		return "", err
	}
	if isLocal {
		go func() { _ = se.wait() }() // only reaps it: the outcome is in its files
		return reply, nil
	}
	return reply, se.Close()
}

// upload copies bytes to a new file in the site's incoming directory.
func (s *Site) upload(ctx context.Context, source Source) (string, error) {
	content, err := source(ctx)
	if err != nil {
		return "", err
	}
	defer func() { _ = content.Close() }()
	name := token()
	se, err := s.spawn(ctx, content, "-c", `exec cat >"$0"`, path.Join(s.root, "incoming", name))
	if err != nil {
		return "", err
	}
	_, err = io.Copy(io.Discard, se)
	return name, errors.Join(se.wait(), err)
}

// unpacking spares parallel runs from each sending the same workspace.
var unpacking singleflight.Group

func (s *Site) unpack(ctx context.Context, w Workspace) error {
	_, err, _ := unpacking.Do(path.Join(s.id, w.Name, w.Version), func() (any, error) {
		upload, err := s.upload(ctx, w.Tar)
		if err != nil {
			return nil, err
		}
		return s.ask(ctx, s.scriptFor("none").call("unpack", w.Name, w.Version, upload))
	})
	return err
}
