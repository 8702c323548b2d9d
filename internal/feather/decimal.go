package feather

import (
	"encoding/binary"
	"math"
	"math/bits"
)

const (
	// safeDigits is 10^15: a number with fewer digits always survives float64.
	safeDigits = 1e15
	// maxScale is the last power of ten that float64 holds exactly.
	maxScale = 22
)

var powersOfFive = func() (powers [maxScale + 1]uint64) {
	powers[0] = 1
	for i := 1; i < len(powers); i++ {
		powers[i] = 5 * powers[i-1]
	}
	return powers
}()

// powerOfTen takes exponents up to 19.
func powerOfTen(exponent int) uint64 { return powersOfFive[exponent] << exponent }

// decimal is digits / 10^scale. It is the fast path for the numbers that
// programs usually print, on which strconv would spend most of Encode's time.
type decimal struct {
	digits   uint64
	scale    int
	negative bool
}

// parseDecimal reports false for an exponent, or for too many digits.
func parseDecimal(text []byte) (d decimal, ok bool) {
	if d.negative = len(text) > 0 && text[0] == '-'; d.negative {
		text = text[1:]
	}
	digits, rest := appendDigits(0, text)
	if len(rest) > 0 && rest[0] == '.' {
		d.scale = len(rest) - 1
		digits, rest = appendDigits(digits, rest[1:])
	}
	d.digits = digits
	return d, len(text) > 0 && len(rest) == 0 && d.scale <= maxScale
}

// appendDigits reads the digits at the start of a JSON number into n, eight at
// a time where it can, for as long as n stays below 10^19.
func appendDigits(n uint64, text []byte) (uint64, []byte) {
	const zeros, notDigits = 0x3030303030303030, 0xf0f0f0f0f0f0f0f0
	if len(text) >= 8 {
		lastEight := binary.LittleEndian.Uint64(text[len(text)-8:]) ^ zeros
		for len(text) > 8 && n < 1e11 {
			word := binary.LittleEndian.Uint64(text) ^ zeros
			if word&notDigits != 0 {
				break
			}
			n, text = n*1e8+eightDigits(word), text[8:]
		}
		// What is left goes in one step, since a loop of varying length is mispredicted.
		if left := len(text); left <= 8 && lastEight&notDigits == 0 && n < powerOfTen(19-left) {
			read := 8 * (8 - left)
			return n*powerOfTen(left) + eightDigits(lastEight>>read<<read), nil
		}
	}
	for len(text) > 0 && text[0]-'0' <= 9 && n < 1e18 {
		n, text = n*10+uint64(text[0]-'0'), text[1:]
	}
	return n, text
}

// eightDigits is the number whose digits are word's bytes, the lowest first.
func eightDigits(word uint64) uint64 {
	pairs := (word*10 + word>>8) & 0x00ff00ff00ff00ff
	fours := (pairs*100 + pairs>>16) & 0x0000ffff0000ffff
	return (fours*10000 + fours>>32) & 0xffffffff
}

// divide returns d as (quotient + remainder/divisor) * 2^exponent, exactly,
// with the top bit of quotient set. The digits must not be zero.
func (d decimal) divide() (quotient, remainder, divisor uint64, exponent int) {
	up, down := bits.LeadingZeros64(d.digits), bits.LeadingZeros64(powersOfFive[d.scale])
	dividend, divisor := d.digits<<up, powersOfFive[d.scale]<<down
	// The dividend is halved unless it is the smaller. A branch here would be a coin toss.
	_, smaller := bits.Sub64(dividend, divisor, 0)
	halve := 1 - smaller
	quotient, remainder = bits.Div64(dividend>>halve, (dividend&halve)<<63, divisor)
	return quotient, remainder, divisor, down - up - d.scale - 64 + int(halve)
}

// float returns the nearest float64.
func (d decimal) float() float64 {
	var f float64
	if d.digits < safeDigits {
		f = float64(d.digits) / math.Pow10(d.scale) // both are exact, so it rounds once
	} else {
		quotient, remainder, _, exponent := d.divide()
		// Halving makes it a signed integer, which converts faster. The low bit breaks a false tie.
		half := int64(quotient>>1 | min(quotient&1|remainder, 1))
		f = float64(half) * math.Float64frombits(uint64(1023+exponent+1)<<52)
	}
	if d.negative {
		return -f
	}
	return f
}

// surelySurvives reports whether d is the shortest spelling of its float64:
// it is the nearest number of its length, and no shorter one rounds to the same
// float. False means only that it is too close to call.
func (d decimal) surelySurvives() bool {
	if d.digits < safeDigits {
		return true
	}
	// Distances are in units of the quotient, of which floats lie 2048 apart.
	const gap, margin = 2048, 0.01
	quotient, remainder, divisor, _ := d.divide()
	// Signed integers convert without a branch, and the bit that halving drops is far within the margin.
	fromFloat := float64(int64((quotient+gap/2)%gap)-gap/2) + float64(int64(remainder>>1))/float64(int64(divisor>>1))
	step, last := 2*float64(int64(quotient>>1))/float64(d.digits), float64(d.digits%10)
	return math.Abs(fromFloat) < min(step, gap)/2-margin &&
		fromFloat-last*step < -gap/2-margin && fromFloat+(10-last)*step > gap/2+margin
}
