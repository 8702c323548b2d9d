package job

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const maxIDLength = 512

var segment = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@+-]{0,127}$`)

// ID names a job on every cluster: /<user>/<name>[/<child>...].
type ID string

// ParseID checks a full job id.
func ParseID(text string) (ID, error) {
	if len(text) > maxIDLength {
		return "", fmt.Errorf("a job id has at most %d characters, and this one has %d", maxIDLength, len(text))
	}
	parts := strings.Split(text, "/")
	if len(parts) < 3 || parts[0] != "" {
		return "", fmt.Errorf("job id %q is not of the form /<user>/<name>", text)
	}
	for i, part := range parts[1:] {
		if err := CheckName("name", part); err != nil {
			return "", fmt.Errorf("job id %q: %w", text, err)
		}
		if i >= 2 && isNumber(part) {
			return "", fmt.Errorf("job id %q: a child's name cannot be all digits, which would read as a task", text)
		}
	}
	return ID(text), nil
}

// Resolve reads a full id, or a name below base, which is "/<user>" or a job id.
func Resolve(base, name string) (ID, error) {
	if strings.HasPrefix(name, "/") {
		return ParseID(name)
	}
	return ParseID(base + "/" + name)
}

// CheckName checks the name of a user, job, worker, pool, peer or endpoint.
func CheckName(kind, name string) error {
	if !segment.MatchString(name) {
		return fmt.Errorf("%s %q must be 1 to 128 letters, digits or _.@+- and start with a letter, a digit or _", kind, name)
	}
	return nil
}

// Root is the top of the job's tree.
func (id ID) Root() ID {
	parts := strings.SplitN(string(id), "/", 4)
	return ID(strings.Join(parts[:min(3, len(parts))], "/"))
}

// IsRoot reports whether no task submitted the job.
func (id ID) IsRoot() bool { return id.Root() == id }

// Parent is the job one level up. It has no meaning for a root.
func (id ID) Parent() ID { return id[:max(0, strings.LastIndexByte(string(id), '/'))] }

// Contains reports whether other is the job itself or a true descendant.
func (id ID) Contains(other ID) bool {
	return id == other || strings.HasPrefix(string(other), string(id)+"/")
}

// TaskID names one replica: <job id>/<index>.
type TaskID struct {
	Job   ID
	Index int
}

func (t TaskID) String() string { return fmt.Sprintf("%s/%d", t.Job, t.Index) }

// ResolveTask reads a task id. A job alone stands for its first task.
func ResolveTask(base, name string) (TaskID, error) {
	if !strings.HasPrefix(name, "/") {
		name = base + "/" + name
	}
	var index int
	if cut := strings.LastIndexByte(name, '/'); strings.Count(name, "/") > 2 && isNumber(name[cut+1:]) {
		var err error
		if index, err = strconv.Atoi(name[cut+1:]); err != nil {
			return TaskID{}, fmt.Errorf("task id %q: the index is out of range", name)
		}
		name = name[:cut]
	}
	id, err := ParseID(name)
	return TaskID{Job: id, Index: index}, err
}

func isNumber(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
