package freeport

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAChosenPortIsReservedAndStillFreeToListenOn(t *testing.T) {
	address, err := Address()
	require.NoError(t, err)
	require.NoError(t, Check(address))
	require.Error(t, Reserve(address))
	ReleaseAll()
	require.NoError(t, Reserve(address))
}
