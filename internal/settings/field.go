package settings

import (
	"cmp"
	"encoding"
	"errors"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Field describes one setting.
type Field struct {
	Flag, Env, Default string
	// Usage marks the value's name with backquotes, as package flag does.
	Usage string
	// Roles is empty for a setting of every command that uses the log.
	Roles          []string
	IsBool, IsList bool

	index []int
}

var valueName = regexp.MustCompile(`'([A-Z][A-Z:=_]*)'`)

// Fields lists every setting.
func Fields() (fields []Field) {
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
			IsBool:  field.Type.Kind() == reflect.Bool,
			IsList:  field.Type == reflect.TypeFor[[]string](),
			index:   field.Index,
		})
	}
	return fields
}

func isComma(r rune) bool { return r == ',' }

// Key is the setting's name in the config file.
func (f Field) Key() string { return strings.ReplaceAll(f.Flag, "-", "_") }

func (f Field) in(s *Settings) any {
	return reflect.ValueOf(s).Elem().FieldByIndex(f.index).Addr().Interface()
}

// split reads a variable or a default, where commas separate the items of a list.
func (f Field) split(text string) []string {
	if f.IsList {
		return strings.FieldsFunc(text, isComma)
	}
	return []string{text}
}

// set stores values, of which only a list has several. Its error says what would fit.
func (f Field) set(s *Settings, values []string) (err error) {
	want := ""
	switch target := f.in(s).(type) {
	case *[]string:
		*target = values
	case *string:
		*target = values[0]
	case *bool:
		*target, err = strconv.ParseBool(values[0])
		want = "true or false"
	case *int:
		*target, err = strconv.Atoi(values[0])
		want = "a whole number"
	case *float64:
		*target, err = strconv.ParseFloat(values[0], 64)
		want = "a number"
	case *time.Duration:
		*target, err = time.ParseDuration(values[0])
		want = "a duration such as 90s, 15m or 2h"
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(values[0]))
	default:
		panic("the setting " + f.Flag + " has a type that cannot be read")
	}
	if err != nil {
		return errors.New("it must be " + want)
	}
	return nil
}
