// Package clustertest gives tests a small cluster directory to edit, and applies
// it in their own process, with the calls that the workflow makes.
package clustertest

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/snowflake"
)

// Parts of the files that tests edit.
const (
	ArchiveGraph = "  archive: {schema: archive.pg}\n"
	PagesLine    = "    pages: I32?\n"
)

var files = map[string]string{
	cluster.FileName: "version: 1\nmetadata: {name: library}\ngraphs:\n  books: {schema: books.pg, queries: books.gq}\n" + ArchiveGraph + "policies:\n",
	"books.pg":       "node Book {\n    isbn: String @key\n    title: String\n" + PagesLine + "}\nedge Cites: Book -> Book\n",
	"archive.pg":     "node Box {\n    label: String @key\n}\n",
	"books.gq": `query book($isbn: String) {
    match { $b: Book { isbn: $isbn } }
    return { $b.title as title }
}
query titles() {
    match { $b: Book }
    return { $b.title as title }
    order { $b.isbn }
}
query add($isbn: String, $title: String) {
    insert Book { isbn: $isbn, title: $title }
}
`,
	"staff.yaml": `version: 1
groups: {readers: [reader, writer], writers: [writer], browsers: [browser]}
protected_branches: [main]
rules:
  - {id: read, allow: {actors: {group: readers}, actions: [read], branch_scope: protected}}
  - {id: call, allow: {actors: {group: readers}, actions: [invoke_query]}}
  - {id: write, allow: {actors: {group: writers}, actions: [change]}}
  - {id: browse, allow: {actors: {group: browsers}, actions: [read]}}
`,
	"server.yaml": "version: 1\ngroups: {admins: [writer]}\nrules:\n  - {id: list, allow: {actors: {group: admins}, actions: [graph_list]}}\n",
	"books.jsonl": `{"type":"Book","data":{"isbn":"1","title":"Tides","pages":120}}
{"type":"Book","data":{"isbn":"2","title":"Knots","pages":80}}
{"type":"Book","data":{"isbn":"3","title":"Charts"}}
{"edge":"Cites","from":"1","to":"2"}
`,
	"archive.jsonl": `{"type":"Box","data":{"label":"old"}}` + "\n",
}

// Dir is a cluster directory with the graphs books and archive, and no policy bound.
type Dir struct {
	Path     string
	Database string // for a root in a bucket
	t        testing.TB
}

// New writes the directory.
func New(t testing.TB) *Dir {
	t.Helper()
	path, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	d := &Dir{Path: path, t: t}
	for name, text := range files {
		d.Write(name, text)
	}
	return d
}

// StoredAt names another storage root.
func (d *Dir) StoredAt(storage, database string) *Dir {
	d.Database = database
	return d.Replace(cluster.FileName, "version: 1\n", "version: 1\nstorage: "+strconv.Quote(storage)+"\n")
}

// Bind binds the policy in NAME.yaml, which is staff or server.
func (d *Dir) Bind(name, scopes string) *Dir {
	return d.Append(cluster.FileName, "  "+name+": {file: "+name+".yaml, applies_to: ["+scopes+"]}\n")
}

// File is the path of a file in the directory.
func (d *Dir) File(name string) string { return filepath.Join(d.Path, name) }

// Read returns a file's text.
func (d *Dir) Read(name string) string {
	d.t.Helper()
	text, err := os.ReadFile(d.File(name))
	require.NoError(d.t, err)
	return string(text)
}

// Write replaces a file.
func (d *Dir) Write(name, text string) *Dir {
	d.t.Helper()
	require.NoError(d.t, os.MkdirAll(filepath.Dir(d.File(name)), 0o755))
	require.NoError(d.t, os.WriteFile(d.File(name), []byte(text), 0o644))
	return d
}

// Append adds to a file.
func (d *Dir) Append(name, text string) *Dir { return d.Write(name, d.Read(name)+text) }

// Replace edits a file, which must hold the old text.
func (d *Dir) Replace(name, old, replacement string) *Dir {
	d.t.Helper()
	text := d.Read(name)
	require.Contains(d.t, text, old)
	return d.Write(name, strings.ReplaceAll(text, old, replacement))
}

// Remove deletes a file or a directory.
func (d *Dir) Remove(name string) {
	d.t.Helper()
	require.NoError(d.t, os.RemoveAll(d.File(name)))
}

// Blob returns the name of the newest revision's blob of a resource.
func (d *Dir) Blob(address cluster.Address) string {
	d.t.Helper()
	name, err := filepath.Rel(d.Path, d.Root().Ledger.BlobPath(address, d.Head().Applied.Resources[address].Digest))
	require.NoError(d.t, err)
	return name
}

// Root opens the storage root until the test ends.
func (d *Dir) Root() *reconcile.Root {
	d.t.Helper()
	location, err := reconcile.Locate(d.Path)
	require.NoError(d.t, err)
	root, err := reconcile.Open(d.t.Context(), location, d.Database)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { _ = root.Close() })
	return root
}

// Head returns the newest revision.
func (d *Dir) Head() cluster.State {
	d.t.Helper()
	head, err := d.Root().Ledger.Head(d.t.Context())
	require.NoError(d.t, err)
	return head
}

// Request is a new execution's request to apply the files.
func (d *Dir) Request() reconcile.Apply {
	d.t.Helper()
	directory, err := reconcile.ReadDirectory(d.Path)
	require.NoError(d.t, err)
	return reconcile.Apply{
		Request: cluster.Request{Version: cluster.FormatVersion, Storage: directory.Storage, Config: &directory.Config},
		Origin:  cluster.Origin{Operation: "apply", Actor: "ops", Execution: snowflake.New(), RequestedAt: time.Now()},
		Since:   d.Head().Revision,
	}
}

// Plan plans the files, which must be fit to apply.
func (d *Dir) Plan() *cluster.Plan {
	d.t.Helper()
	plan, _, err := d.Root().Plan(d.t.Context(), d.Request().Request)
	require.NoError(d.t, err)
	return plan
}

// ApproveAll approves each gate of the files' plan.
func (d *Dir) ApproveAll() *Dir {
	d.t.Helper()
	gates := d.Plan().Gates
	for _, gate := range gates {
		_, err := d.Root().Approve(d.t.Context(), gates, gate.Resource, "reviewer")
		require.NoError(d.t, err)
	}
	return d
}

// Apply applies the files, and returns the newest revision.
func (d *Dir) Apply() cluster.State {
	d.t.Helper()
	require.NoError(d.t, d.Run(d.Request(), -1))
	return d.Head()
}

// Run makes an apply's calls, and stops as if killed after the given number of
// them, unless that is negative. A missing approval is an error.
func (d *Dir) Run(apply reconcile.Apply, calls int) error {
	ctx, root, id := d.t.Context(), d.Root(), apply.Origin.Execution
	begun, err := root.Begin(ctx, apply)
	if err != nil || len(begun.Plan.Changes) == 0 {
		return err
	}
	if gates := begun.Plan.Unapproved(); len(gates) > 0 {
		return diag.Errorf("approval_required", "%s", gates[0].Resource)
	}
	rest := []func() error{func() error { _, err := root.Publish(ctx, id); return err }}
	for _, step := range begun.Plan.Steps {
		rest = append(rest, func() error { return root.RunStep(ctx, id, step.Graph) })
	}
	rest = append(rest, func() error { _, _, err := root.Finish(ctx, id, apply.Since, ""); return err })
	for i := 0; i < len(rest) && i+1 != calls && err == nil; i++ {
		err = rest[i]()
	}
	return err
}

// Seeded applies the files and loads both graphs.
func (d *Dir) Seeded() *Dir {
	d.t.Helper()
	for _, id := range d.Apply().Applied.Resources.Graphs() {
		d.Load(id, d.Read(id+".jsonl"))
	}
	return d
}

// Load appends rows to a graph.
func (d *Dir) Load(id, rows string) {
	d.t.Helper()
	d.withGraph(id, func(graph *store.Graph) error {
		_, err := graph.Load(d.t.Context(), "rows", strings.NewReader(rows), store.Append)
		return err
	})
}

// Rows returns a graph's export.
func (d *Dir) Rows(id string) string {
	d.t.Helper()
	var rows bytes.Buffer
	d.withGraph(id, func(graph *store.Graph) error { return graph.Export(d.t.Context(), &rows) })
	return rows.String()
}

// DroppedRows returns the exports of all that a graph has dropped.
func (d *Dir) DroppedRows(id string) string {
	d.t.Helper()
	graphs := d.Root().Graphs
	dropped, err := graphs.Dropped(d.t.Context(), id)
	require.NoError(d.t, err)
	var rows bytes.Buffer
	for _, kept := range dropped {
		require.NoError(d.t, graphs.ExportDropped(d.t.Context(), id, kept.Name, &rows))
	}
	return rows.String()
}

func (d *Dir) withGraph(id string, use func(*store.Graph) error) {
	d.t.Helper()
	graph, err := d.Root().Graphs.Open(d.t.Context(), id, store.Options{})
	require.NoError(d.t, err)
	require.NoError(d.t, use(graph))
	require.NoError(d.t, graph.Close())
}

// RequireConverged checks that storage holds the files at the revision, with
// nothing pending, and that each revision follows from the one before.
func (d *Dir) RequireConverged(revision int64) {
	d.t.Helper()
	require.Empty(d.t, d.Plan().Changes)
	d.RequireLinear(revision)
}

// RequireLinear is RequireConverged for a root that holds other content.
func (d *Dir) RequireLinear(revision int64) {
	d.t.Helper()
	root := d.Root()
	survey, err := root.Status(d.t.Context())
	require.NoError(d.t, err)
	require.Empty(d.t, survey.Warnings)
	require.Nil(d.t, survey.Waiting)
	require.Equal(d.t, revision, survey.Head.Revision)
	history, err := root.History(d.t.Context(), 0)
	require.NoError(d.t, err)
	require.Len(d.t, history, int(revision))
	for i, parent := range append(history[1:], cluster.State{}) {
		require.Equal(d.t, parent.CAS(), history[i].Commit.Parent, "the parent of revision %d", history[i].Revision)
	}
}

// Lines describes each change.
func Lines(changes []cluster.Change) (lines []string) {
	for _, change := range changes {
		lines = append(lines, change.String())
	}
	return lines
}

// Codes lists the codes of the diagnostics in an error.
func Codes(err error) (codes []string) {
	for _, problem := range diag.From(err) {
		codes = append(codes, problem.Code)
	}
	return codes
}
