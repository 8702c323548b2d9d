package serve

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
	"github.com/kedgeworks/kedge/internal/testkit"
)

const (
	benchBooks    = 10_000
	benchClients  = 8
	benchRequests = 1000 // in a round
	benchRounds   = 31
)

// BenchmarkStoredLookup sends look-ups by key over loopback to a server that
// checks a token and a policy.
func BenchmarkStoredLookup(b *testing.B) {
	small, large := benchCluster(b, 100), benchCluster(b, 1000)
	few := boot(b, small, withTokens)
	const work = "a stored look-up by key, with auth and policy"
	testkit.Compare(b, testkit.Comparison{
		Work: work, Beside: "a bare Go handler with the same SQL", Unit: "requests/s", Rounds: benchRounds, AtLeast: 0.7,
		Ours: requestRate(b, few), Peer: requestRate(b, bareHandler(b, few)),
	})
	testkit.Compare(b, testkit.Comparison{
		Work: work + ", among 1,000 stored queries", Beside: "among 100", Unit: "requests/s", Rounds: benchRounds,
		Ours: requestRate(b, boot(b, large, withTokens)), Peer: requestRate(b, few),
	})
	testkit.Compare(b, testkit.Comparison{
		Work: "the heap of a server with 1,000 stored queries", Beside: "with 100", Unit: "KiB", AtMost: 10,
		Ours: heapHeld(b, large), Peer: heapHeld(b, small),
	})
}

// heapHeld measures what booting adds to Go's heap. SQLite allocates outside it.
func heapHeld(b *testing.B, d *clustertest.Dir) func() float64 {
	root := d.Root()
	return func() float64 {
		before := testkit.LiveKiB()
		s, err := Boot(b.Context(), root, withTokens)
		require.NoError(b, err)
		defer s.Close()
		return testkit.LiveKiB() - before
	}
}

func requestRate(b *testing.B, handler http.Handler) func() float64 {
	server := httptest.NewServer(handler)
	b.Cleanup(server.Close)
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: benchClients}}
	var sent atomic.Int64
	return func() float64 {
		return benchRequests / testkit.Seconds(func() {
			var clients sync.WaitGroup
			for range benchClients {
				clients.Go(func() {
					for range benchRequests / benchClients {
						lookUp(b, client, server.URL+"/graphs/books/queries/book", int(sent.Add(7919)%benchBooks))
					}
				})
			}
			clients.Wait()
		})
	}
}

func benchCluster(b *testing.B, queries int) *clustertest.Dir {
	var more, rows strings.Builder
	for i := 3; i < queries; i++ {
		fmt.Fprintf(&more, "query q%d() { match { $b: Book\n $b.pages > %[1]d } return { $b.title } }\n", i)
	}
	for i := range benchBooks {
		fmt.Fprintf(&rows, `{"type":"Book","data":{"isbn":"%d","title":"Book %[1]d"}}`+"\n", i)
	}
	d := clustertest.New(b).Bind("staff", "books").Append("books.gq", more.String())
	d.Apply()
	d.Load("books", rows.String())
	return d
}

func bareHandler(b *testing.B, s *Server) http.Handler {
	books := s.revision.Load().graphs["books"]
	statement, err := books.DB().Prepare(books.queries["book"].SQL())
	require.NoError(b, err)
	b.Cleanup(func() { _ = statement.Close() })
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body struct{ Params struct{ ISBN string } }
		var row struct {
			Title string `json:"title"`
		}
		err := json.NewDecoder(r.Body).Decode(&body)
		if err == nil {
			err = statement.QueryRow(body.Params.ISBN).Scan(&row.Title)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(row)
	})
}

func lookUp(b *testing.B, client *http.Client, url string, isbn int) {
	request, _ := http.NewRequest(http.MethodPost, url, strings.NewReader(fmt.Sprintf(`{"params":{"isbn":"%d"}}`, isbn)))
	request.Header.Set("Authorization", "Bearer t-reader")
	response, err := client.Do(request)
	if err != nil {
		b.Error(err)
		return
	}
	defer func() { _ = response.Body.Close() }()
	if body, _ := io.ReadAll(response.Body); !strings.Contains(string(body), fmt.Sprintf(`"Book %d"`, isbn)) {
		b.Errorf("book %d: %s", isbn, body)
	}
}
