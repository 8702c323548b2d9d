package userfile

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Load reads a YAML or JSON file into a struct. See Node.Decode.
func Load(path string, into any) error {
	text, err := Read(path)
	if err != nil {
		return err
	}
	return Decode(path, text, into)
}

// Decode is Load for content that has been read already.
func Decode(path string, raw []byte, into any) error {
	root, err := Parse(path, raw)
	if root == nil {
		return err
	}
	problems := diag.From(err)
	problems.Add(root.Decode(into))
	return problems.Err()
}

// Unmarshaler is a type that may be written in several shapes. UnmarshalNode
// looks at n.Kind and calls n.Decode on what fits.
type Unmarshaler interface {
	UnmarshalNode(n *Node) error
}

// Decode fills the value that into points to, and returns a diag.List of all
// that does not fit. It decodes the rest even so.
//
//   - Keys are named by the yaml tag, else the json tag. Unknown keys are errors.
//   - A null or absent value leaves the field as it was, so defaults can be set first.
//   - A field of type diag.Pos gets the place of its struct, and one of type *Node the raw value.
//   - A string takes any scalar as it was written; a time.Duration takes what ParseDuration reads.
//   - any and json.RawMessage take every value; Unmarshaler and encoding.TextUnmarshaler are honoured.
func (n *Node) Decode(into any) error {
	var d decoder
	d.decode(n, reflect.ValueOf(into).Elem(), "")
	return d.problems.Err()
}

type decoder struct{ problems diag.List }

// decode stores n in out. The key only serves messages.
func (d *decoder) decode(n *Node, out reflect.Value, key string) {
	if n.Kind == Null || d.decodeSpecial(n, out, key) {
		return
	}
	switch out.Kind() {
	case reflect.Pointer:
		if out.IsNil() {
			out.Set(reflect.New(out.Type().Elem()))
		}
		d.decode(n, out.Elem(), key)
	case reflect.Interface:
		out.Set(reflect.ValueOf(n.Value()))
	case reflect.Struct:
		d.decodeStruct(n, out, key)
	case reflect.Map:
		d.decodeMap(n, out, key)
	case reflect.Slice:
		d.decodeSlice(n, out, key)
	default:
		d.decodeScalar(n, out, key)
	}
}

// decodeSpecial handles the types that their kind does not describe.
func (d *decoder) decodeSpecial(n *Node, out reflect.Value, key string) bool {
	var err error
	switch target := out.Addr().Interface().(type) {
	case **Node:
		*target = n
	case Unmarshaler:
		err = target.UnmarshalNode(n)
	case *json.RawMessage:
		*target, err = json.Marshal(n.Value())
	case *time.Duration:
		if *target, err = ParseDuration(n.Text); err != nil {
			d.mismatch(n, key, aDuration)
			return true
		}
	case encoding.TextUnmarshaler:
		if d.isScalar(n, key) {
			err = target.UnmarshalText([]byte(n.Text))
		}
	default:
		return false
	}
	for _, problem := range diag.From(err) {
		if problem.Path == "" {
			problem.Path, problem.Line, problem.Column = n.Pos.Path, n.Pos.Line, n.Pos.Column
		}
		if problem.Code == diag.CodeUnclassified {
			problem.Code = "invalid_value"
		}
		d.problems.Add(problem)
	}
	return true
}

func (d *decoder) decodeStruct(n *Node, out reflect.Value, key string) {
	if !d.isKind(n, Map, key) {
		return
	}
	fields := map[string]reflect.Value{}
	collectFields(out, n.Pos, fields)
	for _, entry := range n.Entries {
		if field, ok := fields[entry.Key]; ok {
			d.decode(entry.Value, field, entry.Key)
			continue
		}
		d.problems.Add(entry.Pos.Errorf("unknown_key", "unknown key %q", entry.Key).
			WithRemedy("%s", diag.Suggest(entry.Key, slices.Collect(maps.Keys(fields)))))
	}
}

func collectFields(out reflect.Value, at diag.Pos, fields map[string]reflect.Value) {
	for i := range out.NumField() {
		field, value := out.Type().Field(i), out.Field(i)
		name, _, _ := strings.Cut(cmp.Or(field.Tag.Get("yaml"), field.Tag.Get("json")), ",")
		switch {
		case field.Type == reflect.TypeFor[diag.Pos]() && field.IsExported():
			value.Set(reflect.ValueOf(at))
		case field.Anonymous && name == "" && value.Kind() == reflect.Struct:
			collectFields(value, at, fields)
		case field.IsExported() && name != "-":
			fields[cmp.Or(name, strings.ToLower(field.Name))] = value
		}
	}
}

func (d *decoder) decodeMap(n *Node, out reflect.Value, key string) {
	if !d.isKind(n, Map, key) {
		return
	}
	out.Set(reflect.MakeMapWithSize(out.Type(), len(n.Entries)))
	for _, entry := range n.Entries {
		value := reflect.New(out.Type().Elem()).Elem()
		d.decode(entry.Value, value, entry.Key)
		out.SetMapIndex(reflect.ValueOf(entry.Key).Convert(out.Type().Key()), value)
	}
}

func (d *decoder) decodeSlice(n *Node, out reflect.Value, key string) {
	if !d.isKind(n, List, key) {
		return
	}
	out.Set(reflect.MakeSlice(out.Type(), len(n.Items), len(n.Items)))
	for i, item := range n.Items {
		if item.Kind == Null && out.Type().Elem().Kind() != reflect.Interface {
			d.problems.Add(item.Pos.Errorf("wrong_type", "this list item is empty").WithRemedy("fill it in, or remove it"))
		}
		d.decode(item, out.Index(i), fmt.Sprintf("%s[%d]", key, i))
	}
}

func (d *decoder) decodeScalar(n *Node, out reflect.Value, key string) {
	switch {
	case out.Kind() == reflect.String:
		if d.isScalar(n, key) {
			out.SetString(n.Text)
		}
	case out.Kind() == reflect.Bool:
		if d.isKind(n, Bool, key) {
			out.SetBool(n.literal == "true")
		}
	case out.CanFloat():
		if number, err := strconv.ParseFloat(n.literal, out.Type().Bits()); err == nil {
			out.SetFloat(number)
		} else {
			d.mismatch(n, key, string(Number))
		}
	case out.CanInt():
		if number, err := strconv.ParseInt(n.literal, 10, out.Type().Bits()); err == nil {
			out.SetInt(number)
		} else {
			d.mismatch(n, key, "a whole number")
		}
	default:
		if number, err := strconv.ParseUint(n.literal, 10, out.Type().Bits()); err == nil {
			out.SetUint(number)
		} else {
			d.mismatch(n, key, fmt.Sprintf("a whole number from 0 to %d", ^uint64(0)>>(64-out.Type().Bits())))
		}
	}
}

func (d *decoder) isKind(n *Node, want Kind, key string) bool {
	if n.Kind != want {
		d.mismatch(n, key, string(want))
	}
	return n.Kind == want
}

func (d *decoder) isScalar(n *Node, key string) bool {
	return n.Kind == Bool || n.Kind == Number || d.isKind(n, String, key)
}

func (d *decoder) mismatch(n *Node, key, want string) {
	found := string(n.Kind)
	switch n.Kind {
	case String:
		found = fmt.Sprintf("the text %.60q", n.Text)
	case Bool, Number:
		found = fmt.Sprintf("%.60s", n.Text)
	}
	d.problems.Add(n.Pos.Errorf("wrong_type", "%s is %s", cmp.Or(key, "this value"), found).WithRemedy("write %s", want))
}
