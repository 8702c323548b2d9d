package workspace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/scratch"
	"github.com/kedgeworks/kedge/internal/secret"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	maxRedirects = 10
	excerptBytes = 1 << 10
	excerptLines = 10
)

// httpClient never reuses a connection: on one that breaks, net/http sends
// again any request that has an Idempotency-Key.
var httpClient = &http.Client{
	Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
	// Following would repeat a write, or take secret headers to another server.
	CheckRedirect: func(next *http.Request, via []*http.Request) error {
		first := via[0]
		reads := first.Method == http.MethodGet || first.Method == http.MethodHead
		if !reads || next.URL.Scheme != first.URL.Scheme || next.URL.Host != first.URL.Host || len(via) > maxRedirects {
			return http.ErrUseLastResponse
		}
		return nil
	},
}

// request is the effect of an http node. A server cannot be asked whether it
// got one, so a request that may have arrived and has no answer is in doubt.
type request struct {
	dag.HTTP
	body []byte
}

func requestEffect(spec dag.HTTP, body []byte) barrier.Effect {
	return barrier.Effect{Run: request{spec, body}.send, Idempotent: spec.Idempotent}
}

func (r request) send(ctx context.Context, call barrier.Call) (barrier.Output, error) {
	secrets, err := secret.Resolve(r.SecretHeaders)
	if err != nil {
		return barrier.Output{}, err
	}
	// The answer is read in full before it is stored, so that its faults are told from the store's.
	answer, err := scratch.File()
	if err != nil {
		return barrier.Output{}, diag.Errorf("http_not_sent", "there is nowhere to keep the answer: %v", err)
	}
	var connected atomic.Bool
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	status, err := r.exchange(traced, call.Key, secrets, answer)
	if err == nil {
		return r.output(status, answer)
	}
	_ = answer.Close() // it is being discarded
	switch cause := secrets.Masker().String(r.explain(err)); {
	case !connected.Load():
		return barrier.Output{}, diag.Errorf("http_not_sent", "%s was not sent: %s", r, cause)
	case r.Idempotent:
		return barrier.Output{}, diag.Errorf("http_no_answer", "%s got no full answer: %s", r, cause)
	default:
		return barrier.Output{}, barrier.Unknown(fmt.Sprintf("%s may have arrived, and got no full answer: %s", r, cause))
	}
}

func (r request) String() string { return r.Method + " " + r.URL }

func (r request) explain(err error) string {
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Sprintf("its timeout of %s passed", r.Timeout)
	}
	return diag.WithoutURL(err).Error()
}

func (r request) exchange(ctx context.Context, key string, secrets secret.Values, answer io.Writer) (status int, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	outgoing, err := http.NewRequestWithContext(ctx, r.Method, r.URL, bytes.NewReader(r.body))
	if err != nil {
		return 0, err
	}
	outgoing.Header.Set("User-Agent", "kedge")
	for name, value := range r.Headers {
		outgoing.Header.Set(name, value)
	}
	for _, header := range r.SecretHeaders {
		outgoing.Header.Set(header.Name, secrets.Get(header.Name))
	}
	outgoing.Header.Set("Idempotency-Key", key)
	if host := outgoing.Header.Get("Host"); host != "" {
		outgoing.Host = host
	}
	response, err := httpClient.Do(outgoing)
	if err != nil {
		return 0, err
	}
	defer func() { _ = response.Body.Close() }()
	_, err = io.Copy(answer, secrets.Masker().Reader(response.Body))
	return response.StatusCode, err
}

func (r request) output(status int, answer *os.File) (barrier.Output, error) {
	excerpt := make([]byte, excerptBytes)
	n, _ := answer.ReadAt(excerpt, 0) // a short answer is no fault
	output := barrier.Output{Body: answer, Format: r.Output}
	switch expected := slices.Contains(r.ExpectStatus, status) || len(r.ExpectStatus) == 0 && status/100 == 2; {
	case !expected:
		lines := strings.FieldsFunc(terminal.SafeLines(strings.ReplaceAll(string(excerpt[:n]), "\r", "")), func(r rune) bool { return r == '\n' })
		output.Format, output.Failure = schemas.FormatText, &schemas.Failure{
			Code: "http_status", Message: fmt.Sprintf("%s was answered with %d %s", r, status, http.StatusText(status)), LastLines: lines[:min(len(lines), excerptLines)],
		}
	case n == 0 && r.Output == schemas.FormatJSON:
		return barrier.Output{Body: strings.NewReader("null"), Format: schemas.FormatJSON}, answer.Close()
	}
	_, err := answer.Seek(0, io.SeekStart)
	return output, err
}
