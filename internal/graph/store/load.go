package store

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// Mode says what a load does about the rows that a graph has.
type Mode string

// The modes.
const (
	Append    Mode = "append"    // an id that exists is a conflict
	Merge     Mode = "merge"     // a row replaces the one with its id
	Overwrite Mode = "overwrite" // the types in the file lose their earlier rows
)

// ParseMode reads the name of a mode.
func ParseMode(name string) (Mode, error) {
	if mode := Mode(name); mode == Append || mode == Merge || mode == Overwrite {
		return mode, nil
	}
	return "", failf(ErrInvalid, "unknown load mode %q; use append, merge or overwrite", name)
}

// Codes of the diagnostics that Load returns.
const (
	codeInvalidRow  = "load_invalid_row"
	codeRowConflict = "load_conflict"
)

const (
	maxLineBytes = 32 << 20
	// A load holds at most this much before it writes.
	pendingRows  = 2048
	pendingBytes = 8 << 20
	// After this many rows of a type, building its indexes anew is considered.
	bulkRows = 10_000
)

// Load reads JSON Lines into the graph, all or nothing, in bounded memory. A
// bad line fails with a diagnostic that has the given name and the line.
func (g *Graph) Load(ctx context.Context, name string, r io.Reader, mode Mode) (Change, error) {
	if _, err := ParseMode(string(mode)); err != nil {
		return Change{}, err
	}
	change, err := g.write(ctx, func(w *writer) error {
		if w.shape != g.shape {
			return g.stale()
		}
		if err := execAll(ctx, w.tx, g.db.largeCache); err != nil {
			return err
		}
		defer func() { _ = execAll(ctx, w.tx, g.db.smallCache) }() // only gives memory back
		l := loader{writer: w, mode: mode, byEntity: map[*schema.Entity]*feed{}}
		if err := l.read(ctx, r); err != nil {
			return err
		}
		return l.finish(ctx)
	})
	return change, locate(name, err)
}

// locate makes a diagnostic of an error that the file is to blame for.
func locate(name string, err error) error {
	f, known := errors.AsType[failure](err)
	at, blamed := errors.AsType[lineError](err)
	conflict := errors.Is(err, ErrConflict)
	if !known || !blamed && !conflict {
		return err
	}
	code := codeInvalidRow
	if conflict {
		code = codeRowConflict
	}
	return failure{f.kind, diag.Pos{Path: name, Line: at.line}.Errorf(code, "%v", f)}
}

// loader is one load.
type loader struct {
	*writer
	mode     Mode
	feeds    []*feed
	byEntity map[*schema.Entity]*feed

	heldRows, heldBytes int
}

// feed is the part of a load that goes to one type.
type feed struct {
	*sink
	pending   []*row
	written   int
	twins     bool // an edge without an id may be in the graph already
	unindexed bool
}

func (l *loader) read(ctx context.Context, r io.Reader) error {
	source := &watchedReader{Reader: userfile.NewReader(r)}
	lines := bufio.NewScanner(source)
	lines.Buffer(make([]byte, 64<<10), maxLineBytes)
	lines.Split(scanLines)
	records, line := recordReader{schema: l.graph.schema}, 0
	// After a failed read the scanner offers half a line, which is not the file's fault.
	for lines.Scan() && source.err == nil {
		line++
		// Files that were joined together have a byte-order mark inside.
		text := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff")))
		if len(text) == 0 || bytes.HasPrefix(text, []byte("//")) {
			continue
		}
		r, err := records.row(text, line)
		if err != nil {
			return lineError{line, failure{ErrInvalid, err}}
		}
		if err := l.add(ctx, r); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return lineError{line + 1, failf(ErrInvalid, "the line is longer than %d MiB", maxLineBytes>>20)}
	}
	if source.err != nil {
		return fmt.Errorf("read the rows after line %d: %w", line, source.err)
	}
	return nil
}

// scanLines is bufio.ScanLines, but a lone CR ends a line too.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// watchedReader remembers that a read failed.
type watchedReader struct {
	io.Reader
	err error
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != io.EOF {
		r.err = err
	}
	return n, err
}

func (l *loader) add(ctx context.Context, r *row) error {
	if err := l.graph.complete(r); err != nil {
		return lineError{r.line, err}
	}
	f, err := l.feed(ctx, r.entity)
	if err != nil {
		return err
	}
	f.pending = append(f.pending, r)
	l.heldRows, l.heldBytes = l.heldRows+1, l.heldBytes+r.size()
	if l.heldRows < pendingRows && l.heldBytes < pendingBytes {
		return nil
	}
	return l.flush(ctx)
}

func (l *loader) feed(ctx context.Context, e *schema.Entity) (f *feed, err error) {
	if f = l.byEntity[e]; f != nil {
		return f, nil
	}
	f = &feed{sink: l.sink(e, l.mode == Merge)}
	l.byEntity[e], l.feeds = f, append(l.feeds, f)
	switch {
	case l.mode == Overwrite:
		f.cleared = true
		err = execAll(ctx, l.tx, f.Clear())
	case l.mode == Merge && e.IsEdge():
		err = l.tx.QueryRowContext(ctx, f.HasAny()).Scan(&f.twins)
	}
	return f, err
}

func (l *loader) flush(ctx context.Context) error {
	for _, f := range l.feeds {
		if err := f.flush(ctx); err != nil {
			return err
		}
	}
	l.heldRows, l.heldBytes = 0, 0
	return nil
}

func (f *feed) flush(ctx context.Context) error {
	rows := f.pending
	f.pending = nil
	err := f.graph.embedRows(ctx, rows)
	if err == nil && f.twins {
		rows, err = f.withoutTwins(ctx, rows)
	}
	if err != nil {
		return err
	}
	if f.written < bulkRows && f.written+len(rows) >= bulkRows {
		if err := f.dropIndexes(ctx); err != nil {
			return err
		}
	}
	f.written += len(rows)
	return f.insert(ctx, rows)
}

// withoutTwins leaves out each edge that has no id and equals one from before
// this load, so that merging a file twice is the same as merging it once.
func (f *feed) withoutTwins(ctx context.Context, rows []*row) ([]*row, error) {
	hasTwin, err := f.tx.PrepareContext(ctx, f.HasTwin())
	if err != nil {
		return nil, err
	}
	defer func() { _ = hasTwin.Close() }()
	fresh := rows[:0]
	for _, r := range rows {
		var twin bool
		if r.generatedID {
			args := []any{f.base, r.src, r.dst}
			for _, v := range r.values {
				args = append(args, sqlgen.Encode(f.Dialect, v))
			}
			if err := hasTwin.QueryRowContext(ctx, args...).Scan(&twin); err != nil {
				return nil, err
			}
		}
		if !twin {
			fresh = append(fresh, r)
		}
	}
	return fresh, nil
}

// dropIndexes drops the indexes that check nothing, if the table is mostly
// new. Sorting once at the end keeps a large load linear, where updating an
// index that has outgrown the cache would not.
func (f *feed) dropIndexes(ctx context.Context) error {
	if !f.graph.db.rebuildsIndexes || f.twins {
		return nil
	}
	var rows int
	if err := f.tx.QueryRowContext(ctx, f.Count(nil)).Scan(&rows); err != nil || rows > 10*bulkRows {
		return err
	}
	f.unindexed = true
	return f.forLooseIndexes(ctx, f.Dialect.DropIndex)
}

func (f *feed) forLooseIndexes(ctx context.Context, statements func(sqlgen.Index) []string) error {
	for _, index := range f.Table.Indexes {
		if index.Kind == sqlgen.Unique {
			continue
		}
		if err := execAll(ctx, f.tx, statements(index)...); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) finish(ctx context.Context) error {
	if err := l.flush(ctx); err != nil {
		return err
	}
	for _, f := range l.feeds {
		if err := f.finish(ctx); err != nil {
			return err
		}
	}
	return l.checkEdges(ctx)
}

func (f *feed) finish(ctx context.Context) error {
	if f.unindexed {
		if err := f.rebuildIndexes(ctx); err != nil {
			return err
		}
	}
	return execAll(ctx, f.tx, f.Dialect.Settle(f.Table)...)
}

// rebuildIndexes shrinks the cache meanwhile, because a sort takes as much
// memory again as the cache may have, and gains little by it.
func (f *feed) rebuildIndexes(ctx context.Context) error {
	db := f.graph.db
	return f.forLooseIndexes(ctx, func(index sqlgen.Index) []string {
		return slices.Concat([]string{db.smallCache}, f.Dialect.CreateIndex(f.Table, index), []string{db.largeCache})
	})
}
