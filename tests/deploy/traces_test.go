package deploy_test

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"

	"github.com/kedgeworks/kedge/tests/harness"
)

// traces is an OTLP collector that keeps the names of each trace's spans.
type traces struct {
	collector.UnimplementedTraceServiceServer
	mu    sync.Mutex
	spans map[string][]string
}

func (c *traces) Export(_ context.Context, request *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, resource := range request.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				c.spans[string(span.GetTraceId())] = append(c.spans[string(span.GetTraceId())], span.GetName())
			}
		}
	}
	return &collector.ExportTraceServiceResponse{}, nil
}

func (c *traces) around(name string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, names := range c.spans {
		if slices.Contains(names, name) {
			return strings.Join(names, " ")
		}
	}
	return ""
}

func TestARunIsOneTrace(t *testing.T) {
	t.Parallel()
	received, server, listener := &traces{spans: map[string][]string{}}, grpc.NewServer(), must(net.Listen("tcp", "127.0.0.1:0"))
	collector.RegisterTraceServiceServer(server, received)
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()

	k := harness.New(t).With("OTEL_EXPORTER_OTLP_ENDPOINT=http://" + listener.Addr().String())
	f := k.Formula("", harness.Node{ID: "a", Run: "true"})
	f.Start().Wait().Exits(0)
	require.Contains(t, received.around("StartWorkflow:WorkspaceRun"), "RunActivity:")

	server.Stop()
	f.Start().Wait().Exits(0) // a collector that is down stops no work
}
