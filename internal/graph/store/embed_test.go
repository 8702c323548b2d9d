package store_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/embedding"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

const (
	notesSchema = `node Note { slug: String @key  text: String?  vector: Vector(2)? @embed("text") }
		node Page { text: String  vector: Vector(2) @embed("text") }`
	nearestNotes = `query q($q: String) { match { $n: Note } return { $n } order { nearest($n.vector, $q) } limit 9 }`
	noteVectors  = `match { $n: Note } return { $n.vector }`
)

// letterCounter is a provider that embeds a text as its numbers of a's and b's.
func letterCounter(t *testing.T) store.Embedder {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct{ Input []string }
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&request))
		var data []map[string][]int
		for _, text := range request.Input {
			if text == "refused" {
				http.Error(w, "over quota", http.StatusTooManyRequests)
				return
			}
			data = append(data, map[string][]int{"embedding": {strings.Count(text, "a"), strings.Count(text, "b")}})
		}
		assert.NoError(t, json.NewEncoder(w).Encode(map[string]any{"data": data}))
	}))
	t.Cleanup(server.Close)
	client, err := embedding.New(embedding.Config{BaseURL: server.URL, Model: "letters"})
	require.NoError(t, err)
	return client
}

func TestTextIsEmbeddedWhenWrittenAndWhenSought(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		create(t, s, "notes", notesSchema)
		g := open(t, s, "notes", letterCounter(t))
		g.mustLoad(`{"type":"Note","data":{"slug":"1","text":"aaa"}}
			{"type":"Note","data":{"slug":"2","text":"aaa","vector":[0,5]}}`, store.Append)
		g.changes(1, 0, `insert Note { slug: "3", text: "ab" }`, "")
		require.Equal(t, "[3 0] | [0 5] | [1 1]", g.read(noteVectors, ""))
		require.Equal(t, "2 | 3 | 1", g.read(nearestNotes, `{"q":"b"}`))

		g.changes(2, 0, `update Note set { text: "abb" } where slug = "1" update Note set { text: null } where slug = "3"`, "")
		require.Equal(t, "[1 2] | [0 5] | null", g.read(noteVectors, ""))

		_, err := g.load(`{"type":"Note","data":{"slug":"4","text":"refused"}}`, store.Append)
		require.ErrorIs(t, err, store.ErrEmbedding)
		require.ErrorContains(t, err, "over quota")
	})
}

func TestWithoutAProviderTheErrorSaysWhatToConfigure(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		g := create(t, s, "notes", notesSchema)
		_, sought := g.prepare(nearestNotes).Read(t.Context(), parameters(t, `{"q":"b"}`))
		_, inserted := g.mutate(`insert Page { text: "a" }`, "")
		_, updated := g.mutate(`update Page set { text: "a" } where text = "b"`, "")
		_, loaded := g.load(`{"type":"Page","data":{"text":"a"}}`, store.Append)
		for _, err := range []error{sought, inserted, updated, loaded} {
			require.ErrorIs(t, err, store.ErrNoEmbedder)
			require.ErrorContains(t, err, "graphs.notes.embedding_provider")
		}

		g.changes(1, 0, `insert Note { slug: "1", text: "a", vector: [1, 0] }`, "")
		g.changes(1, 0, `update Note set { text: "b" } where slug = "1"`, "")
		require.Equal(t, "null", g.read(noteVectors, ""), "a vector does not outlive its text")
	})
}
