package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	connectTimeout = 10 * time.Second
	// answerPatience is what a peer gets on top of the time that a request asks it to take.
	answerPatience = time.Minute
	maxAnswer      = 256 << 20
	maxRefusal     = 4 << 10
)

// Client calls one peer. It is safe for concurrent use.
//
// An error is a diagnostic only where the peer itself refused the request for
// good. Any other error leaves open whether the request took effect.
type Client struct {
	id   Identity
	card schemas.PeerCard
	http *http.Client
}

// NewClient returns a client that trusts only the card's authority.
func NewClient(id Identity, card schemas.PeerCard) (*Client, error) {
	authorities, err := roots(card)
	return &Client{id: id, card: card, http: &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialContext:         (&net.Dialer{Timeout: connectTimeout}).DialContext,
			TLSClientConfig:     &tls.Config{RootCAs: authorities, MinVersion: tls.VersionTLS13},
			TLSHandshakeTimeout: connectTimeout,
			ForceAttemptHTTP2:   true,
			HTTP2:               &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
			MaxIdleConnsPerHost: 16,
			IdleConnTimeout:     time.Minute,
		},
	}}, err
}

// Handoff asks the peer to run a job.
func (c *Client) Handoff(ctx context.Context, request schemas.HandoffRequest) (schemas.HandoffResponse, error) {
	return call[schemas.HandoffResponse](ctx, c, schemas.RouteHandoff, request, 0)
}

// Cancel asks the peer to end a job, or never to start it.
func (c *Client) Cancel(ctx context.Context, request schemas.CancelRequest) (schemas.HandoffResponse, error) {
	return call[schemas.HandoffResponse](ctx, c, schemas.RouteCancel, request, 0)
}

// Sync asks for the next page of changes.
func (c *Client) Sync(ctx context.Context, request schemas.SyncRequest) (schemas.SyncResponse, error) {
	return call[schemas.SyncResponse](ctx, c, schemas.RouteSync, request, request.WaitMS)
}

// Task asks about a running task.
func (c *Client) Task(ctx context.Context, request schemas.TaskRequest) (schemas.TaskResponse, error) {
	return call[schemas.TaskResponse](ctx, c, schemas.RouteTask, request, request.DurationMS)
}

// Result opens a task's result, as its command printed it.
func (c *Client) Result(ctx context.Context, request schemas.ResultRequest) (schemas.Format, io.ReadCloser, error) {
	response, err := c.post(ctx, schemas.RouteResult, schemas.MustJSON(request)) //nolint:bodyclose // the caller closes it
	if err != nil {
		return "", nil, err
	}
	return schemas.Format(response.Header.Get(schemas.ResultFormatHeader)), response.Body, nil
}

func call[Answer, Request any](ctx context.Context, c *Client, route string, request Request, takesMS int64) (answer Answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(takesMS)*time.Millisecond+answerPatience)
	defer cancel()
	response, err := c.post(ctx, route, schemas.MustJSON(request))
	if err != nil {
		return answer, err
	}
	defer func() { _ = response.Body.Close() }()
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(&answer); err != nil {
		return answer, fmt.Errorf("its answer cannot be read: %w", err)
	}
	return answer, nil
}

func (c *Client) post(ctx context.Context, route string, body []byte) (*http.Response, error) {
	token, err := c.id.Token(c.card.PublicKey, time.Now())
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+c.card.Address+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return nil, cause(err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer func() { _ = response.Body.Close() }()
	return nil, refusal(response)
}

// cause leaves out the URL and the local port, so that one outage reads the same at every try.
func cause(err error) error {
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return failed.Err
	}
	return diag.WithoutURL(err)
}

// refusal takes only Kedge's own answer as final, not that of a proxy. Nor is
// a want of trust: an earlier copy of the request may have been accepted.
func refusal(response *http.Response) error {
	var refused schemas.APIError
	if json.NewDecoder(io.LimitReader(response.Body, maxRefusal)).Decode(&refused) != nil || refused.Code == "" {
		return fmt.Errorf("it answered %s", response.Status)
	}
	switch response.StatusCode {
	case http.StatusForbidden, http.StatusNotFound, http.StatusConflict, http.StatusUnprocessableEntity:
		return diag.Errorf(refused.Code, "%s", refused.Message)
	}
	return errors.New(refused.Message)
}
