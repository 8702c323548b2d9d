// Package tracing sends OpenTelemetry spans of workflows and activities to a
// collector, where the standard OTEL_* variables name one.
package tracing

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/contrib/opentelemetry"

	"github.com/kedgeworks/kedge/internal/version"
)

// flushTimeout is the most that a collector which is down delays a process's end.
const flushTimeout = 2 * time.Second

// Instrument makes a client, and the workers built on it, record spans. Call
// flush at the end. Traces are an aid, so trouble with them stops nothing.
func Instrument(ctx context.Context, options *client.Options, logger *slog.Logger) (flush func()) {
	flush = func() {}
	if variable("ENDPOINT") == "" || strings.EqualFold(os.Getenv("OTEL_SDK_DISABLED"), "true") || os.Getenv("OTEL_TRACES_EXPORTER") == "none" {
		return flush
	}
	if protocol := cmp.Or(variable("PROTOCOL"), "grpc"); protocol != "grpc" {
		logger.Warn("sending no traces: set OTEL_EXPORTER_OTLP_PROTOCOL to grpc, and name the collector's gRPC port", "protocol", protocol)
		return flush
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { logger.Warn("trouble with traces", "error", err) }))
	exporter, err := otlptracegrpc.New(ctx)
	if err != nil {
		otel.Handle(err)
		return flush
	}
	service := resource.NewSchemaless(attribute.String("service.name", "kedge"), attribute.String("service.version", version.String()))
	service, _ = resource.Merge(service, resource.Environment()) // only differing schemas fail, and ours has none
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(service))
	// Wakes and status queries would outnumber the spans of the work itself.
	interceptor, err := opentelemetry.NewTracingInterceptor(opentelemetry.TracerOptions{
		Tracer: provider.Tracer("kedge"), DisableSignalTracing: true, DisableQueryTracing: true, AllowInvalidParentSpans: true,
	})
	if err != nil {
		otel.Handle(err)
		return flush
	}
	options.Interceptors = append(options.Interceptors, interceptor)
	return func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
		defer cancel()
		if err := provider.Shutdown(ctx); err != nil {
			otel.Handle(err)
		}
	}
}

func variable(name string) string {
	return cmp.Or(os.Getenv("OTEL_EXPORTER_OTLP_TRACES_"+name), os.Getenv("OTEL_EXPORTER_OTLP_"+name))
}
