package workers

import (
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/freeport"
)

const (
	readinessTimeout = 3 * time.Second
	// drainTimeout lets requests in progress finish. Long polls are ended before it.
	drainTimeout = 3 * time.Second
)

type readinessCheck struct {
	name  string
	check func(context.Context) error
}

// readyWhen adds a condition to /readyz.
func (p *process) readyWhen(name string, check func(context.Context) error) {
	p.readiness = append(p.readiness, readinessCheck{name, check})
}

func (p *process) serveHealth() error {
	p.readyWhen("log", func(ctx context.Context) error {
		_, err := p.WAL.State(ctx)
		return err
	})
	if p.roles.Worker || p.roles.Bridge { // the API takes events in without Temporal
		p.readyWhen("temporal", func(ctx context.Context) error {
			_, err := p.Temporal.CheckHealth(ctx, &client.CheckHealthRequest{})
			return err
		})
	}
	for _, routes := range []*http.ServeMux{p.routes, p.internalRoutes} {
		routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { writeHealth(w, nil) })
	}
	p.internalRoutes.HandleFunc("GET /readyz", p.answerReadiness)
	p.internalRoutes.HandleFunc("GET /metrics", p.answerMetrics)
	listener, err := freeport.Listen(p.Settings.HealthBind)
	if err != nil {
		return err
	}
	p.healthAddress = listener.Addr().String()
	p.serve(listener, p.internalRoutes)
	return nil
}

func (p *process) answerReadiness(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readinessTimeout)
	defer cancel()
	problems := map[string]string{}
	for _, condition := range p.readiness {
		if err := condition.check(ctx); err != nil {
			problems[condition.name] = err.Error()
		}
	}
	writeHealth(w, problems)
}

func writeHealth(w http.ResponseWriter, problems map[string]string) {
	w.Header().Set("Content-Type", "application/json")
	if len(problems) > 0 {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(struct {
		OK       bool              `json:"ok"`
		Problems map[string]string `json:"problems,omitempty"`
	}{len(problems) == 0, problems})
}

// answerMetrics measures lag afresh, since a stuck consumer would never report its own.
func (p *process) answerMetrics(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readinessTimeout)
	defer cancel()
	for _, consumer := range p.consumers {
		_, _ = consumer.Lag(ctx) // the last figure stands
	}
	promhttp.Handler().ServeHTTP(w, r)
}

// serve answers requests until the process stops. Their contexts end then, which ends long polls.
func (p *process) serve(listener net.Listener, handler http.Handler) {
	ctx, cancel := context.WithCancel(context.Background())
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 30 * time.Second, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: 64 << 10,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(p.Logger.Handler(), slog.LevelDebug),
	}
	go func() { _ = server.Serve(listener) }() // it ends only by the stop below
	p.onStop(func() {
		cancel()
		draining, giveUp := context.WithTimeout(context.Background(), drainTimeout)
		defer giveUp()
		if server.Shutdown(draining) != nil {
			_ = server.Close()
		}
	})
}
