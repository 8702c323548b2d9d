package results

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	reads = counter("kedge_result_reads_total", "Results read, by the tier that answered.",
		"tier", FromInline, FromObject, FromSource, FromPeer)
	fallbacks = counter("kedge_result_fallbacks_total", "Reads that could not use a result's object, by what was wrong with it.",
		"reason", missing, damaged, unreachable)
	writes = counter("kedge_result_writes_total", "Tries to write a result to its bucket, by the format written, or error.",
		"outcome", "feather", "json", "error")
	writtenBytes = promauto.NewCounter(prometheus.CounterOpts{
		Name: "kedge_result_written_bytes_total", Help: "Bytes of results written to buckets.",
	})
	writeSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "kedge_result_write_seconds", Help: "Time to encode a result and write it to its bucket.",
		Buckets: prometheus.ExponentialBuckets(0.01, 4, 8),
	})
)

// counter starts each series at 0, so that its first rise shows in a rate.
func counter[S ~string](name, help, label string, values ...S) *prometheus.CounterVec {
	vector := promauto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	for _, value := range values {
		vector.WithLabelValues(string(value))
	}
	return vector
}
