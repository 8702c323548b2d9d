package embedding_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/embedding"
)

type request struct {
	Model      string
	Input      []string
	Dimensions int
}

func provider(t *testing.T, answer func(http.ResponseWriter, request)) *embedding.Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "POST /v1/embeddings Bearer test-key", r.Method+" "+r.URL.Path+" "+r.Header.Get("Authorization"))
		var body request
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&body))
		answer(w, body)
	}))
	t.Cleanup(server.Close)
	client, err := embedding.New(embedding.Config{BaseURL: server.URL + "/v1/", Model: "usual", APIKey: "test-key"})
	require.NoError(t, err)
	return client
}

func TestTextsGoInBatchesAndVectorsComeBackInOrder(t *testing.T) {
	var calls atomic.Int32
	client := provider(t, func(w http.ResponseWriter, r request) {
		calls.Add(1)
		assert.Equal(t, "special 1", fmt.Sprint(r.Model, " ", r.Dimensions))
		var data []string
		for i, text := range slices.Backward(r.Input) {
			data = append(data, fmt.Sprintf(`{"index":%d,"embedding":[%s]}`, i, text))
		}
		_, _ = io.WriteString(w, `{"data":[`+strings.Join(data, ",")+`]}`)
	})
	var texts []string
	var want [][]float32
	for i := range 150 {
		texts, want = append(texts, strconv.Itoa(i)), append(want, []float32{float32(i)})
	}
	got, err := client.Embed(t.Context(), "special", 1, texts)
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.EqualValues(t, 3, calls.Load())
}

func TestAModelOfFixedLengthIsNotToldIt(t *testing.T) {
	client := provider(t, func(w http.ResponseWriter, r request) {
		if r.Dimensions != 0 {
			http.Error(w, "This model does not support specifying dimensions.", http.StatusBadRequest)
			return
		}
		_, _ = io.WriteString(w, `{"data":[{"embedding":[1,2]}]}`)
	})
	got, err := client.Embed(t.Context(), "", 2, []string{"a"})
	require.NoError(t, err)
	require.Equal(t, [][]float32{{1, 2}}, got)
}

func TestBadAnswers(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{http.StatusUnauthorized, "test-key is wrong", `401: "*** is wrong"`},
		{http.StatusTemporaryRedirect, "", "answered 307"},
		{http.StatusOK, "<html>", "read the embedding provider's answer"},
		{http.StatusOK, `{"data":[]}`, "0 vectors for 1 texts"},
		{http.StatusOK, `{"data":[{"index":4,"embedding":[1,2]}]}`, "wrong index"},
		{http.StatusOK, `{"data":[{"embedding":[1]}]}`, "model usual returned 1 dimensions, but the property is Vector(2)"},
	} {
		_, err := provider(t, func(w http.ResponseWriter, _ request) {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		}).Embed(t.Context(), "", 2, []string{"a"})
		assert.ErrorContains(t, err, c.want)
	}
}

func TestBadConfigurations(t *testing.T) {
	_, err := embedding.New(embedding.Config{Kind: "opena"})
	require.ErrorContains(t, err, "unknown embedding provider kind")
	_, err = embedding.New(embedding.Config{BaseURL: "localhost:8000"})
	require.ErrorContains(t, err, "http or https URL")
}
