package settings

import (
	"cmp"
	"encoding"
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/userfile"
)

// Field describes one setting.
type Field struct {
	Flag, Env, Default string
	// Usage marks the value's name with backquotes, as package flag does.
	Usage string
	// Roles is empty for a setting of every command that uses the log.
	Roles  []string
	IsList bool

	index []int
}

var valueName = regexp.MustCompile(`'([A-Z][A-Z:=_]*)'`)

// Fields lists every setting.
func Fields() []Field { return slices.Clone(allFields) }

var allFields = readTags()

func readTags() (fields []Field) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[Settings]()) {
		flag := field.Tag.Get("flag")
		if flag == "" {
			continue
		}
		fields = append(fields, Field{
			Flag:    flag,
			Env:     cmp.Or(field.Tag.Get("env"), "KEDGE_"+strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))),
			Default: field.Tag.Get("default"),
			Usage:   valueName.ReplaceAllString(field.Tag.Get("usage"), "`$1`"),
			Roles:   strings.FieldsFunc(field.Tag.Get("for"), isComma),
			IsList:  field.Type == reflect.TypeFor[[]string](),
			index:   field.Index,
		})
	}
	return fields
}

func isComma(r rune) bool { return r == ',' }

// key is the setting's name in the config file.
func (f Field) key() string { return strings.ReplaceAll(f.Flag, "-", "_") }

func (f Field) in(s *Settings) any {
	return reflect.ValueOf(s).Elem().FieldByIndex(f.index).Addr().Interface()
}

// split reads a variable or a default, where commas separate the items of a list.
func (f Field) split(text string) (items []string) {
	if !f.IsList {
		return []string{text}
	}
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// set stores values, of which only a list has several. Its error says what would fit.
func (f Field) set(s *Settings, values []string) (err error) {
	switch target := f.in(s).(type) {
	case *[]string:
		*target = values
	case *string:
		*target = values[0]
	case *int:
		if *target, err = strconv.Atoi(values[0]); err != nil {
			err = errors.New("write a whole number")
		}
	case *time.Duration:
		*target, err = userfile.ParseDuration(values[0])
	case encoding.TextUnmarshaler:
		err = target.UnmarshalText([]byte(values[0]))
	default:
		panic("the setting " + f.Flag + " has a type that cannot be read")
	}
	return err
}
