package sqlgen

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/kedgeworks/kedge/internal/graph/fulltext"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// storage is the kind of column that holds a type. The databases agree on
// these four, down to their order.
type storage int

const (
	asText storage = iota // also dates, lists as JSON, and a U64 as 20 digits
	asInteger
	asFloat
	asVector
)

func storageOf(t schema.Type) storage {
	if t.List {
		return asText
	}
	switch t.Scalar {
	case schema.Bool, schema.I32, schema.I64, schema.U32:
		return asInteger
	case schema.F32, schema.F64:
		return asFloat
	case schema.Vector:
		return asVector
	default:
		return asText
	}
}

// Encode returns v as the argument of a statement.
func Encode(d Dialect, v schema.Value) any {
	switch v := v.(type) {
	case bool:
		if v {
			return int64(1)
		}
		return int64(0)
	case uint64:
		return fmt.Sprintf("%020d", v)
	case []float32:
		return d.encodeVector(v)
	case []schema.Value:
		return string(appendList(nil, v, func(dst []byte, item schema.Value) []byte {
			if n, ok := item.(uint64); ok {
				item = Encode(d, n)
			}
			return AppendJSON(dst, item)
		}))
	}
	return v
}

// Decode is the reverse of Encode.
func Decode(d Dialect, t schema.Type, stored any) (schema.Value, error) {
	switch {
	case stored == nil:
		return nil, nil
	case t.List:
		text, _ := stored.(string)
		return schema.Type{Scalar: t.Scalar, List: true}.Decode([]byte(text))
	case t.Scalar == schema.Vector:
		return d.decodeVector(stored)
	case t.Scalar == schema.Bool:
		return stored != int64(0), nil
	case t.Scalar == schema.U64:
		text, _ := stored.(string)
		return strconv.ParseUint(text, 10, 64)
	}
	return stored, nil
}

// AppendArgs appends what a value of c stores, in the order of Insert's columns.
func (c Column) AppendArgs(args []any, d Dialect, v schema.Value) []any {
	if !c.IsID() {
		args = append(args, Encode(d, v))
	}
	if c.Terms == "" {
		return args
	}
	if text, ok := v.(string); ok {
		return append(args, strings.Join(fulltext.Terms(text), " "))
	}
	return append(args, nil)
}

// AppendJSON appends v as JSON.
func AppendJSON(dst []byte, v schema.Value) []byte {
	switch v := v.(type) {
	case string:
		dst, _ = jsontext.AppendQuote(dst, v) // it replaces invalid UTF-8, which no stored string has
		return dst
	case bool:
		return strconv.AppendBool(dst, v)
	case int64:
		return strconv.AppendInt(dst, v, 10)
	case uint64:
		return strconv.AppendUint(dst, v, 10)
	case float64:
		return appendFloat(dst, v, 64)
	case []float32:
		return appendList(dst, v, func(dst []byte, f float32) []byte { return appendFloat(dst, float64(f), 32) })
	case []schema.Value:
		return appendList(dst, v, AppendJSON)
	}
	return append(dst, "null"...)
}

func appendFloat(dst []byte, f float64, bits int) []byte {
	switch size := math.Abs(f); {
	case math.IsInf(f, 0) || math.IsNaN(f):
		return append(dst, "null"...)
	case size != 0 && (size < 1e-6 || size >= 1e15):
		return strconv.AppendFloat(dst, f, 'e', -1, bits)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, bits)
}

func appendList[T any](dst []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	dst = append(dst, '[')
	for i, item := range items {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendItem(dst, item)
	}
	return append(dst, ']')
}
