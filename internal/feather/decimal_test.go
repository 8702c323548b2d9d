package feather

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

func TestDecimalAgreesWithStrconv(t *testing.T) {
	r, rounds := rand.New(rand.NewPCG(3, 4)), 200_000
	if testkit.Long() {
		rounds *= 100
	}
	sure := 0
	for i := range rounds {
		f := r.NormFloat64() * math.Pow10(r.IntN(24)-6)
		if i%10 == 0 { // the gap between floats changes at a power of two
			f = math.Float64frombits(math.Float64bits(math.Ldexp(1, r.IntN(80)-20)) + uint64(r.IntN(5)-2))
		}
		text := strconv.AppendFloat(nil, f, 'f', max(r.IntN(46)-23, -1), 64)
		if i%3 == 0 {
			text[len(text)-1] = byte('0' + r.IntN(10))
		}
		d, plain := parseDecimal(text)
		if !plain {
			continue
		}
		want, err := strconv.ParseFloat(string(text), 64)
		if err != nil || math.Float64bits(want) != math.Float64bits(d.float()) {
			t.Fatalf("%s became %v", text, d.float())
		}
		if d.surelySurvives() {
			if sure++; !survivesFloat64(text) {
				t.Fatalf("%s would read back as %v", text, want)
			}
		}
	}
	require.Greater(t, sure, rounds/2)
}
