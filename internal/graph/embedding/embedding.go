// Package embedding turns text into vectors through a provider that speaks
// OpenAI's embeddings API.
package embedding

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Bounds on one request.
const (
	batchSize        = 64
	requestTimeout   = time.Minute
	maxResponseBytes = 128 << 20
)

// Config is a provider as cluster.yaml declares it, with its key resolved.
type Config struct {
	Kind    string // openai-compatible (the default), openai, gemini or mock
	BaseURL string // openai and gemini have a default
	Model   string // may be empty where every @embed names one
	APIKey  string
}

var defaults = map[string]Config{
	"":                  {},
	"openai-compatible": {},
	"openai":            {BaseURL: "https://api.openai.com/v1", Model: "text-embedding-3-large"},
	"gemini":            {BaseURL: "https://generativelanguage.googleapis.com/v1beta/openai", Model: "gemini-embedding-001"},
	"mock":              {},
}

// Client calls one provider.
type Client struct {
	config Config
	http   *http.Client
}

// New checks a configuration. It contacts nobody.
func New(config Config) (*Client, error) {
	preset, known := defaults[config.Kind]
	if !known {
		return nil, fmt.Errorf("unknown embedding provider kind %q; use openai-compatible, openai, gemini or mock", config.Kind)
	}
	config.BaseURL = strings.TrimRight(cmp.Or(config.BaseURL, preset.BaseURL), "/")
	config.Model = cmp.Or(config.Model, preset.Model)
	if u, err := url.Parse(config.BaseURL); config.BaseURL != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return nil, errors.New("the embedding provider's base_url must be an http or https URL")
	}
	// A redirect would take users' text to a host that nobody configured.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{config: config, http: &http.Client{Timeout: requestTimeout, CheckRedirect: stay}}, nil
}

// Embed returns a vector of the given length for each text. An empty model
// means the provider's.
func (c *Client) Embed(ctx context.Context, model string, dimensions int, texts []string) ([][]float32, error) {
	if c.config.Kind == "mock" {
		return hashed(dimensions, texts), nil
	}
	model = cmp.Or(model, c.config.Model)
	if c.config.BaseURL == "" || model == "" {
		return nil, errors.New("the embedding provider needs a base_url and a model in cluster.yaml")
	}
	var vectors [][]float32
	for batch := range slices.Chunk(texts, batchSize) {
		got, err := c.embed(ctx, request{Model: model, Input: batch, Dimensions: dimensions})
		if err != nil {
			return nil, err
		}
		vectors = append(vectors, got...)
	}
	return vectors, nil
}

type request struct {
	Model      string   `json:"model"`
	Input      []string `json:"input"`
	Dimensions int      `json:"dimensions,omitempty"`
}

type response struct {
	Data []struct {
		Index     int       `json:"index"`
		Embedding []float32 `json:"embedding"`
	} `json:"data"`
}

func (c *Client) embed(ctx context.Context, r request) ([][]float32, error) {
	status, body, err := c.post(ctx, r)
	if status == http.StatusBadRequest && bytes.Contains(bytes.ToLower(body), []byte("dimension")) {
		// Models of one fixed length refuse to be told it.
		status, body, err = c.post(ctx, request{Model: r.Model, Input: r.Input})
	}
	if err != nil {
		return nil, fmt.Errorf("call the embedding provider: %w", err)
	}
	if status != http.StatusOK {
		return nil, fmt.Errorf("the embedding provider answered %d: %.300q", status, c.redact(string(body)))
	}
	var answer response
	if err := json.Unmarshal(body, &answer); err != nil {
		return nil, fmt.Errorf("read the embedding provider's answer: %w", err)
	}
	return answer.vectors(r)
}

func (c *Client) post(ctx context.Context, r request) (status int, body []byte, err error) {
	payload, err := json.Marshal(r)
	if err != nil {
		return 0, nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.config.BaseURL+"/embeddings", bytes.NewReader(payload))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	if c.config.APIKey != "" {
		req.Header.Set("Authorization", "Bearer "+c.config.APIKey)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err = io.ReadAll(io.LimitReader(resp.Body, maxResponseBytes))
	return resp.StatusCode, body, err
}

// redact removes the key, which some providers repeat when they refuse it.
func (c *Client) redact(text string) string {
	if c.config.APIKey == "" {
		return text
	}
	return strings.ReplaceAll(text, c.config.APIKey, "***")
}

func (answer response) vectors(r request) ([][]float32, error) {
	if len(answer.Data) != len(r.Input) {
		return nil, fmt.Errorf("the embedding provider returned %d vectors for %d texts", len(answer.Data), len(r.Input))
	}
	indexed := false // some providers leave the index out, and answer in order
	for _, item := range answer.Data {
		indexed = indexed || item.Index != 0
	}
	vectors := make([][]float32, len(r.Input))
	for i, item := range answer.Data {
		if indexed {
			i = item.Index
		}
		if i < 0 || i >= len(vectors) || vectors[i] != nil {
			return nil, fmt.Errorf("the embedding provider returned a vector with the wrong index, %d", i)
		}
		if len(item.Embedding) != r.Dimensions {
			return nil, fmt.Errorf("model %s returned %d dimensions, but the property is Vector(%d)", r.Model, len(item.Embedding), r.Dimensions)
		}
		vectors[i] = item.Embedding
	}
	return vectors, nil
}
