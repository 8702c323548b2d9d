package snowflake

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestIDsRiseThroughOverflowAndABackwardClock(t *testing.T) {
	g := generator{node: 5 << sequenceBits}
	now := time.Date(2026, 6, 23, 0, 0, 0, 0, time.UTC)
	last := g.next(now)
	require.Equal(t, now, last.Time())
	for i := range 20_000 {
		id := g.next(now.Add(-time.Duration(i%2) * time.Hour))
		require.Greater(t, id, last)
		require.EqualValues(t, 5, id>>sequenceBits&(1<<nodeBits-1))
		last = id
	}
}
