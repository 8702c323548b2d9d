package job

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	opExists = "exists"
	opAbsent = "absent"

	maxValueLength = 256
)

var (
	attributeKey = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_./-]{0,127}$`)
	comparison   = regexp.MustCompile(`^([^=!<>]*)(!=|<=|>=|==|=|<|>)(.*)$`)
)

// ParseConstraint reads k=v, k=a,b (any of), k!=v, k<n, k<=n, k>n, k>=n,
// k (is set) or !k (is not).
func ParseConstraint(text string) (schemas.Constraint, error) {
	c := schemas.Constraint{Key: text, Op: opExists}
	if match := comparison.FindStringSubmatch(text); match != nil {
		c = schemas.Constraint{Key: strings.TrimSpace(match[1]), Op: strings.Replace(match[2], "==", "=", 1)}
		for value := range strings.SplitSeq(match[3], ",") {
			c.Values = append(c.Values, strings.TrimSpace(value))
		}
	} else if key, negated := strings.CutPrefix(text, "!"); negated {
		c = schemas.Constraint{Key: key, Op: opAbsent}
	}
	if err := checkConstraint(c); err != nil {
		return c, fmt.Errorf("constraint %q: %w", text, err)
	}
	return c, nil
}

// CheckAttribute checks one attribute that a worker advertises.
func CheckAttribute(key, value string) error {
	if err := checkKey(key); err != nil {
		return err
	}
	if value == "" || len(value) > maxValueLength || strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == ',' }) {
		return fmt.Errorf("the value of %s must be 1 to %d printable characters with no comma", key, maxValueLength)
	}
	return nil
}

func checkKey(key string) error {
	if !attributeKey.MatchString(key) {
		return fmt.Errorf("attribute %q must be 1 to 128 letters, digits or _./-", key)
	}
	return nil
}

func checkConstraint(c schemas.Constraint) error {
	switch c.Op {
	case opExists, opAbsent:
		return checkKey(c.Key)
	case "=", "!=":
		if len(c.Values) == 0 || len(c.Values) > maxListLength {
			return fmt.Errorf("%s takes 1 to %d values", c.Op, maxListLength)
		}
	case "<", "<=", ">", ">=":
		if len(c.Values) != 1 || math.IsNaN(number(c.Values[0])) {
			return errors.New(c.Op + " takes one number")
		}
	default:
		return fmt.Errorf("unknown operator %q", c.Op)
	}
	for _, value := range c.Values {
		if err := CheckAttribute(c.Key, value); err != nil {
			return err
		}
	}
	return nil
}

// FormatConstraint is the inverse of [ParseConstraint].
func FormatConstraint(c schemas.Constraint) string {
	switch c.Op {
	case opExists:
		return c.Key
	case opAbsent:
		return "!" + c.Key
	}
	return c.Key + c.Op + strings.Join(c.Values, ",")
}

// holds is false for every comparison with an attribute that the worker omits.
func holds(c schemas.Constraint, attributes map[string]string) bool {
	value, set := attributes[c.Key]
	if !set {
		return c.Op == opAbsent
	}
	switch c.Op {
	case "=", "!=":
		listed := slices.ContainsFunc(c.Values, func(v string) bool { return strings.EqualFold(v, value) })
		return listed == (c.Op == "=")
	case "<":
		return number(value) < number(c.Values[0])
	case "<=":
		return number(value) <= number(c.Values[0])
	case ">":
		return number(value) > number(c.Values[0])
	case ">=":
		return number(value) >= number(c.Values[0])
	}
	return c.Op == opExists
}

// number is NaN for other text, which makes every comparison false.
func number(text string) float64 {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return math.NaN()
	}
	return n
}
