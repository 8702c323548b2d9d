package wal

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/kedgeworks/kedge/schemas"
)

func TestIdleChainsDoNotFillMemory(t *testing.T) {
	const limit = 1000
	cache := newTailCache(limit)
	for id := range schemas.ID(500) {
		chain := schemas.MainChain(id + 1)
		tail := cache.of(chain)
		tail.turn <- struct{}{}
		for key := range 42 {
			tail.keys[fmt.Sprint(key)] = 1
		}
		cache.release(chain, tail)
	}
	assert.Equal(t, limit/(42+tailWeight), cache.tails.Len())
}
