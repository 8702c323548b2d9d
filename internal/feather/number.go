package feather

import (
	"bytes"
	"math"
	"strconv"
)

// numberTraits says which machine types cannot hold a number exactly, and how
// it was written. A column's traits are the union of its numbers'.
type numberTraits uint8

const (
	notInt64 numberTraits = 1 << iota
	notUint64
	notFloat64
	bareInteger // written without a point or an exponent
)

func traitsOf(text []byte) numberTraits {
	d, plain := parseDecimal(text)
	switch {
	case plain && d.scale == 0:
		return bareInteger | integerTraits(d)
	case plain && d.surelySurvives():
		return notInt64 | notUint64
	case bytes.ContainsAny(text, ".eE"):
		if survivesFloat64(text) {
			return notInt64 | notUint64
		}
	default:
		if _, err := strconv.ParseUint(string(text), 10, 64); err == nil {
			return bareInteger | notInt64 | notFloat64
		}
	}
	return notInt64 | notUint64 | notFloat64
}

func integerTraits(d decimal) (traits numberTraits) {
	if d.digits > 1<<53 {
		traits = notFloat64
	}
	switch {
	case !d.negative && d.digits > math.MaxInt64:
		return traits | notInt64
	case !d.negative:
		return traits
	case d.digits == 0 || d.digits > 1<<63: // only a float keeps the sign of zero
		return traits | notInt64 | notUint64
	}
	return traits | notUint64
}

// survivesFloat64 reports whether the nearest float64, written in its shortest
// form, is the very number that text spells.
func survivesFloat64(text []byte) bool {
	f, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return false
	}
	var shortest, want, got [32]byte
	return bytes.Equal(significand(want[:0], text), significand(got[:0], strconv.AppendFloat(shortest[:0], f, 'e', -1, 64)))
}

// significand appends a number's digits without leading or trailing zeros.
func significand(dst, text []byte) []byte {
	for _, c := range text {
		if c > '9' {
			break
		}
		if c > '0' || c == '0' && len(dst) > 0 {
			dst = append(dst, c)
		}
	}
	return bytes.TrimRight(dst, "0")
}

// integerBits returns the two's complement of an integer known to fit 64 bits.
func integerBits(text []byte) uint64 {
	d, plain := parseDecimal(text)
	if !plain {
		d.digits, _ = strconv.ParseUint(string(text), 10, 64)
	}
	if d.negative {
		return -d.digits
	}
	return d.digits
}

// floatBits returns the IEEE 754 form of a number known to survive it.
func floatBits(text []byte) uint64 {
	if d, plain := parseDecimal(text); plain {
		return math.Float64bits(d.float())
	}
	f, _ := strconv.ParseFloat(string(text), 64)
	return math.Float64bits(f)
}

// appendFloat writes f in its shortest form, as JavaScript would.
func appendFloat(dst []byte, f float64, withPoint bool) []byte {
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(dst, f, 'e', -1, 64)
	}
	dst = strconv.AppendFloat(dst, f, 'f', -1, 64)
	if withPoint && f == math.Trunc(f) {
		dst = append(dst, ".0"...)
	}
	return dst
}
