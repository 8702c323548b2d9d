package wal

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

func TestIdleChainsDoNotFillMemory(t *testing.T) {
	const limit = 1000
	cache := newTailCache(limit)
	for id := range schemas.ID(500) {
		tail, release, err := cache.acquire(t.Context(), schemas.MainChain(id+1))
		require.NoError(t, err)
		for key := range 42 {
			tail.keys[fmt.Sprint(key)] = 1
		}
		release()
	}
	assert.Equal(t, limit/(42+tailWeight), cache.tails.Len())
}
