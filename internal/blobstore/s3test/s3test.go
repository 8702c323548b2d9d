// Package s3test runs an S3 server on loopback for tests, and makes it fail.
package s3test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// Bucket is the name of the one bucket that a server has.
const Bucket = "kedge"

// Fault is a way for the server to misbehave.
type Fault int

// The faults. Each holds for every request until the next SetFault.
const (
	Healthy          Fault = iota
	Failing                // answers 500
	Forbidden              // answers 403
	Hanging                // answers nothing until the fault is changed
	IgnoreConditions       // drops If-None-Match, as some S3 clones do
)

// Server is an in-memory S3 server that honors If-None-Match.
type Server struct {
	endpoint string
	handler  http.Handler
	faulted  atomic.Int64

	mu      sync.Mutex
	fault   Fault
	changed chan struct{}
}

// Env returns the variables that a child process needs to use a Server. They
// give static credentials and keep the AWS SDK away from the user's own
// configuration and from the instance metadata service.
func Env() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=test",
		"AWS_SECRET_ACCESS_KEY=test",
		"AWS_SESSION_TOKEN=",
		"AWS_PROFILE=",
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	}
}

// setEnv is for the whole process, since t.Setenv would forbid parallel tests.
var setEnv = sync.OnceValue(func() error {
	for _, pair := range Env() {
		name, value, _ := strings.Cut(pair, "=")
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	return nil
})

// Start runs a server until the test ends, and sets Env in this process.
func Start(t testing.TB) *Server {
	t.Helper()
	if err := setEnv(); err != nil {
		t.Fatal(err)
	}
	backend := s3mem.New()
	if err := backend.CreateBucket(Bucket); err != nil {
		t.Fatal(err)
	}
	s := &Server{handler: gofakes3.New(backend).Server(), changed: make(chan struct{})}
	listener := httptest.NewServer(http.HandlerFunc(s.serve))
	s.endpoint = listener.URL
	t.Cleanup(func() {
		s.SetFault(Forbidden) // frees hanging requests
		listener.Close()
	})
	return s
}

// URL returns the location of the server's bucket.
func (s *Server) URL() string { return s.URLOf(Bucket) }

// URLOf returns the location of "bucket" or "bucket/prefix" on the server.
func (s *Server) URLOf(path string) string {
	return "s3://" + path + "?region=us-east-1&use_path_style=true&endpoint=" + s.endpoint +
		"&request_checksum_calculation=when_required&response_checksum_validation=when_required"
}

// SetFault changes how the server behaves, for hanging requests too.
func (s *Server) SetFault(fault Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = fault
	close(s.changed)
	s.changed = make(chan struct{})
}

// Faulted returns how many requests have met a fault.
func (s *Server) Faulted() int { return int(s.faulted.Load()) }

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	fault, changed := s.fault, s.changed
	s.mu.Unlock()
	if fault != Healthy {
		s.faulted.Add(1)
	}
	switch fault {
	case Failing:
		refuse(w, http.StatusInternalServerError, "InternalError")
	case Forbidden:
		refuse(w, http.StatusForbidden, "AccessDenied")
	case Hanging:
		select {
		case <-changed:
			s.serve(w, r)
		case <-r.Context().Done():
		}
	case IgnoreConditions:
		r.Header.Del("If-None-Match")
		fallthrough
	case Healthy:
		s.handler.ServeHTTP(w, r)
	}
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.Header().Set("Content-Type", "application/xml")
	w.Header().Set("X-Amz-Request-Id", "4A301F") // gocloud's driver reads "301" anywhere in an error as "not found"
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, http.StatusText(status))
}
