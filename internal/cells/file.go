package cells

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// CodeInvalid is the diagnostic for a registry that makes no sense.
const CodeInvalid = "invalid_cells"

const (
	fileVersion   = 1
	maxShardCount = 1 << 20
)

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

type registryFile struct {
	Version     int         `json:"version"`
	ShardCount  int         `json:"shard_count"`
	DefaultCell string      `json:"default_cell"`
	Cells       []cellEntry `json:"cells"`
}

type cellEntry struct {
	Pos    diag.Pos
	Cell   string         `json:"cell"`
	Env    string         `json:"env"`
	Region string         `json:"region"`
	Bucket string         `json:"bucket"`
	Shards *userfile.Node `json:"shards"`
}

// claim is a range of shards where a cell lists it.
type claim struct {
	Range
	cell string
	pos  diag.Pos
}

// Load reads a cells.yaml. A cell that names no bucket gets defaultBucket.
func Load(path, defaultBucket string) (*Registry, error) {
	text, err := userfile.Read(path)
	if err != nil {
		return nil, err
	}
	root, err := userfile.Parse(path, text)
	if err != nil {
		return nil, err
	}
	file := registryFile{Version: fileVersion, ShardCount: schemas.DefaultShardCount}
	if err := root.Decode(&file); err != nil {
		return nil, err
	}
	at := func(key string) diag.Pos { return cmp.Or(root.Get(key), root).Pos }
	switch {
	case file.Version != fileVersion:
		return nil, at("version").Errorf(CodeInvalid, "the file has version %d", file.Version).WithRemedy("this release reads version %d", fileVersion)
	case file.ShardCount < 1 || file.ShardCount > maxShardCount:
		return nil, at("shard_count").Errorf(CodeInvalid, "shard_count is %d", file.ShardCount).WithRemedy("use 1 to %d", maxShardCount)
	case len(file.Cells) == 0:
		return nil, at("cells").Errorf(CodeInvalid, "the file lists no cell").WithRemedy("list at least one under `cells`, with its `cell` and `bucket`")
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	l := loader{dir: dir, defaultBucket: defaultBucket, registry: Registry{ShardCount: uint32(file.ShardCount), DefaultCell: file.DefaultCell}}
	for _, entry := range file.Cells {
		l.add(entry)
	}
	if len(l.names) == 1 && len(l.claims) == 0 {
		l.registry.DefaultCell = cmp.Or(file.DefaultCell, l.names[0])
	}
	if name := file.DefaultCell; name != "" && !slices.Contains(l.names, name) {
		l.problems.Add(at("default_cell").Errorf(CodeInvalid, "no cell is named %q", name).WithRemedy("%s", diag.Suggest(name, l.names)))
	}
	if len(l.problems) == 0 {
		l.checkCoverage(at("cells"))
	}
	return &l.registry, l.problems.Err()
}

type loader struct {
	dir, defaultBucket string

	registry Registry
	names    []string
	claims   []claim
	problems diag.List
}

func (l *loader) add(entry cellEntry) {
	cell := Cell{Name: entry.Cell, Env: cmp.Or(entry.Env, defaultEnv), Region: cmp.Or(entry.Region, defaultRegion), Bucket: cmp.Or(entry.Bucket, l.defaultBucket)}
	for _, field := range [][2]string{{"cell", cell.Name}, {"env", cell.Env}, {"region", cell.Region}} {
		if !plainName.MatchString(field[1]) {
			l.problems.Add(entry.Pos.Errorf(CodeInvalid, "`%s` is %.80q", field[0], field[1]).WithRemedy("use 1 to 63 letters, digits, dots, dashes and underscores"))
		}
	}
	if slices.Contains(l.names, cell.Name) {
		l.problems.Add(entry.Pos.Errorf(CodeInvalid, "a second cell is named %q", cell.Name).WithRemedy("list all of a cell's shards in one entry"))
	}
	if err := blobstore.CheckLocation(cell.Bucket); err != nil {
		l.problems.Add(entry.Pos.Errorf(CodeInvalid, "the bucket of cell %q is unusable", cell.Name).WithRemedy("%v", err))
	}
	if entry.Bucket != "" && !strings.Contains(entry.Bucket, "://") && !filepath.IsAbs(entry.Bucket) {
		cell.Bucket = filepath.Join(l.dir, entry.Bucket)
	}
	for _, item := range itemsOf(entry.Shards) {
		shards, ok := parseRange(item.Text)
		if !ok || shards.Last >= l.registry.ShardCount {
			l.problems.Add(item.Pos.Errorf(CodeInvalid, "%.80q is not a shard or a range of shards", item.Text).
				WithRemedy("write a number or FIRST-LAST, within 0-%d; put several in a list", l.registry.ShardCount-1))
			continue
		}
		cell.Shards, l.claims = append(cell.Shards, shards), append(l.claims, claim{shards, cell.Name, item.Pos})
	}
	l.names, l.registry.Cells = append(l.names, cell.Name), append(l.registry.Cells, cell)
}

func itemsOf(node *userfile.Node) []*userfile.Node {
	switch {
	case node == nil || node.Kind == userfile.Null:
		return nil
	case node.Kind == userfile.List:
		return node.Items
	}
	return []*userfile.Node{node}
}

func (l *loader) checkCoverage(cells diag.Pos) {
	slices.SortStableFunc(l.claims, func(a, b claim) int { return cmp.Compare(a.First, b.First) })
	next, holder := uint32(0), ""
	for _, c := range append(l.claims, claim{Range: Range{First: l.registry.ShardCount}}) {
		if c.First < next {
			l.problems.Add(c.pos.Errorf(CodeInvalid, "shard %d is given to cell %q and to cell %q", c.First, holder, c.cell).WithRemedy("give each shard to one cell"))
		} else if c.First > next && l.registry.DefaultCell == "" {
			l.problems.Add(cells.Errorf(CodeInvalid, "no cell has the shards %s", Range{next, c.First - 1}).WithRemedy("list them under a cell, or set default_cell"))
		}
		if c.Last >= next {
			next, holder = c.Last+1, c.cell
		}
	}
}
