package wal

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

func writtenEvents(t testing.TB) (bodies [][]byte) {
	for _, draft := range []schemas.Draft{
		{Type: schemas.EventExecutionStarted},
		{Type: "noted", Key: "claim/a%20b/0/0/1", URN: schemas.NewURN(7, "a b"), Wake: 9, Data: json.RawMessage(`{"é":["\"}",1.50]}`)},
		{Type: "noted", Data: json.RawMessage(`null`)},
	} {
		for chain, head := range map[schemas.Chain]cursor{schemas.MainChain(7): {EventID: 5}, schemas.OwnerChain("a.b"): {}} {
			_, body, err := link(chain, head, draft)
			require.NoError(t, err)
			bodies = append(bodies, body)
		}
	}
	return bodies
}

func requireSameDecoding(t *testing.T, data []byte) (tookShortCut bool) {
	quick, ok := decodeAsWritten(data)
	if ok {
		slow, err := decodeAnySpelling(data)
		require.NoError(t, err, "%q", data)
		require.Equal(t, slow, quick, "%q", data)
	}
	return ok
}

func TestTheShortCutAgreesWithTheLibraryAfterAnyOneChange(t *testing.T) {
	for _, body := range writtenEvents(t) {
		require.True(t, requireSameDecoding(t, body), "%s", body)
		for at := range body {
			for _, put := range []string{"", " ", `"`, `\`, "0", "}", "\xff", "null", `,"sequence":1`, `,"data":2`} {
				requireSameDecoding(t, []byte(string(body[:at])+put+string(body[at:])))
				requireSameDecoding(t, []byte(string(body[:at])+put+string(body[at+1:])))
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, body := range writtenEvents(f) {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, data []byte) { requireSameDecoding(t, data) })
}

func TestDecode(t *testing.T) {
	event, err := Decode(3, []byte(`{"format_version":1,"event_id":9007199254740993,"prev_event_id":"9007199254740992","event_type":"noted"}`))
	require.NoError(t, err, "ids come as numbers or as strings")
	require.EqualValues(t, 1, event.ID-event.PrevID)

	_, err = Decode(3, []byte(`{"format_version":2,"event_id":{"wide":true}}`))
	require.ErrorIs(t, err, ErrNewerFormat)
}
