package serve

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const pingTimeout = 3 * time.Second

type health struct {
	Status       string     `json:"status"`
	Version      string     `json:"version"`
	Revision     int64      `json:"revision"`
	ConfigDigest string     `json:"config_digest"`
	ReloadError  *rejection `json:"reload_error,omitempty"`
}

// healthz is 200 even after a rejected reload: a restart would lose the old
// revision, which is the one that works.
func (s *Server) healthz(w http.ResponseWriter, _ *http.Request) {
	r := s.revision.Load()
	h := health{Status: "ok", Version: s.options.Version, Revision: r.number, ConfigDigest: r.configDigest, ReloadError: s.rejected.Load()}
	if h.ReloadError != nil {
		h.Status = "degraded"
	}
	writeValue(w, http.StatusOK, h)
}

func (s *Server) readyz(w http.ResponseWriter, request *http.Request) {
	r := s.hold()
	if r != nil {
		defer r.release()
	}
	if r == nil || s.draining.Load() {
		refuse(http.StatusServiceUnavailable, "the server is stopping").write(w)
		return
	}
	ctx, cancel := context.WithTimeout(request.Context(), pingTimeout)
	defer cancel()
	for _, g := range r.graphs {
		if err := g.DB().PingContext(ctx); err != nil {
			s.options.Log.Warn("a graph's database does not answer", "graph", g.id, "error", err)
			refuse(http.StatusServiceUnavailable, "a graph's database does not answer").write(w)
			return
		}
	}
	writeValue(w, http.StatusOK, health{Status: "ready", Version: s.options.Version, Revision: r.number, ConfigDigest: r.configDigest})
}

type metrics struct {
	handler  http.Handler
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
	reloads  *prometheus.CounterVec
}

func newMetrics(s *Server) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "kedge_serve_revision", Help: "The revision being served."},
		func() float64 { return float64(s.Revision()) })
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "kedge_serve_reload_rejected", Help: "1 while a new revision or token file cannot be taken up."},
		func() float64 {
			if s.rejected.Load() != nil {
				return 1
			}
			return 0
		})
	return &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		requests: add.NewCounterVec(prometheus.CounterOpts{Name: "kedge_serve_requests_total", Help: "Requests answered."},
			[]string{"route", "status"}),
		seconds: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "kedge_serve_request_seconds", Help: "Time to answer a request.", Buckets: prometheus.ExponentialBuckets(0.0005, 4, 9),
		}, []string{"route"}),
		reloads: add.NewCounterVec(prometheus.CounterOpts{Name: "kedge_serve_reloads_total", Help: "Reloads, by outcome."}, []string{"outcome"}),
	}
}

// observer looks a route's usual series up once, and not for each request.
func (m *metrics) observer(route string) func(status int, took time.Duration) {
	ok, seconds := m.requests.WithLabelValues(route, "200"), m.seconds.WithLabelValues(route)
	return func(status int, took time.Duration) {
		seconds.Observe(took.Seconds())
		if status == http.StatusOK {
			ok.Inc()
		} else {
			m.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
		}
	}
}
