package query

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

func (e *expr) isNull() bool { return e.form == formLiteral && e.text == "null" }

func (e *expr) isLiteral() bool {
	return e.form == formLiteral || e.form == formString || e.form == formList ||
		e.form == formCall && (e.text == "date" || e.text == "datetime")
}

// literal resolves a literal that nothing around it gives a type.
func (c *checker) literal(e *expr) *Expr {
	t := e.naturalType()
	v, err := e.decodeAs(t)
	if err != nil {
		c.errorf(e.pos, "T3", "%v", err)
		return nil
	}
	return &Expr{Op: Constant, Type: t, Value: v}
}

func (e *expr) naturalType() schema.Type {
	t := schema.Type{Scalar: schema.String}
	switch {
	case e.form == formList:
		for i, item := range e.args {
			if s := item.naturalType().Scalar; i == 0 || t.Numeric() && s != t.Scalar && s != schema.I64 {
				t.Scalar = s
			}
		}
		t.List = true
	case e.form == formString, e.isNull():
	case e.text == "date":
		t.Scalar = schema.Date
	case e.text == "datetime":
		t.Scalar = schema.DateTime
	case e.text == "true", e.text == "false":
		t.Scalar = schema.Bool
	default:
		t.Scalar = numberScalar(e.text)
	}
	return t
}

func numberScalar(text string) schema.Scalar {
	if _, err := strconv.ParseInt(text, 10, 64); err == nil {
		return schema.I64
	}
	if _, err := strconv.ParseUint(text, 10, 64); err == nil {
		return schema.U64
	}
	return schema.F64
}

// decodeAs reads a literal as a value of t. It is stricter than JSON input: a
// string is never a number, nor a number a date.
func (e *expr) decodeAs(t schema.Type) (schema.Value, error) {
	if e.isNull() {
		return nil, errors.New(`null is no value; test for it with "is null"`)
	}
	if (e.form == formList) != (t.List || t.Is(schema.Vector)) {
		return nil, e.mismatch(t)
	}
	if e.form != formList {
		raw, err := e.itemJSON(t)
		if err != nil {
			return nil, err
		}
		return t.Decode([]byte(raw))
	}
	itemType := t.Item()
	if t.Is(schema.Vector) {
		itemType.Scalar = schema.F32
	}
	items := make([]string, len(e.args))
	for i, item := range e.args {
		var err error
		if items[i], err = item.itemJSON(itemType); err != nil {
			return nil, err
		}
	}
	return t.Decode([]byte("[" + strings.Join(items, ",") + "]"))
}

func (e *expr) itemJSON(t schema.Type) (string, error) {
	natural := e.naturalType()
	isTime := t.Is(schema.Date) || t.Is(schema.DateTime)
	if fits := compatible(natural, t) || isTime && (e.form == formString || natural.Is(schema.Date)); !fits {
		return "", e.mismatch(t)
	}
	if e.form == formLiteral {
		return e.text, nil
	}
	text := e.text
	if e.form == formCall {
		if len(e.args) != 1 || e.args[0].form != formString {
			return "", fmt.Errorf("%s takes one string", e.text)
		}
		text = e.args[0].text
	}
	raw, err := json.Marshal(text)
	return string(raw), err
}

func (e *expr) mismatch(t schema.Type) error {
	t.Optional = false
	return fmt.Errorf("expected %s, found %s", t, schema.Excerpt(e.String()))
}
