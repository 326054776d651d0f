package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/p2cstore/p2cstore/safe"
)

// idleConnections lets parallel uploads reuse their connections.
const idleConnections = 32

// ErrNoAnswer means that a request was cut. It may have taken effect.
var ErrNoAnswer = errors.New("no answer from the gateway")

// A Client calls the API. A refusal comes back as an *Error.
type Client struct {
	base, token string
	transport   *http.Transport
}

// NewClient returns a client of the handler at baseURL. It uses no proxy and
// follows no redirect, so the token goes nowhere else.
func NewClient(baseURL, token string) *Client {
	return &Client{
		base: baseURL + apiRoot, token: token,
		transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: idleConnections},
	}
}

// Close drops the client's idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// do returns a response whose status is 200. prepare may be nil.
func (c *Client) do(ctx context.Context, method, path string, query url.Values, prepare func(*http.Request)) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path+"?"+query.Encode(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	if prepare != nil {
		prepare(request)
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("%w: %w; see whether it is still running", ErrNoAnswer, err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	refusal := &Error{}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(refusal) != nil || refusal.Message == "" {
		return nil, errors.New("the gateway answered " + response.Status + "; restart it if it is another version of p2cstore")
	}
	return nil, refusal
}

func withBody(body []byte) func(*http.Request) {
	return func(request *http.Request) {
		request.Body, request.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
}

func exchange[T any](ctx context.Context, c *Client, method, path string, query url.Values, prepare func(*http.Request)) (T, error) {
	var result T
	response, err := c.do(ctx, method, path, query, prepare)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&result); err != nil {
		return result, fmt.Errorf("read the gateway's answer: %w", err)
	}
	return result, nil
}

func call[T any](ctx context.Context, c *Client, method, path string, query url.Values) (T, error) {
	return exchange[T](ctx, c, method, path, query, nil)
}

func (c *Client) act(ctx context.Context, method, path, name string) error {
	_, err := call[done](ctx, c, method, path, url.Values{"name": {name}})
	return err
}

// ID returns the owner's public id.
func (c *Client) ID(ctx context.Context) (string, error) {
	return call[string](ctx, c, http.MethodGet, "/id", nil)
}

// Status probes the backends and reports on the store.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/status", nil)
}

// Audit makes one audit pass. A full one reads every byte.
func (c *Client) Audit(ctx context.Context, full bool) (AuditReport, error) {
	return call[AuditReport](ctx, c, http.MethodPost, "/audit", url.Values{"full": {strconv.FormatBool(full)}})
}

// Repair mends what it can, and returns when done.
func (c *Client) Repair(ctx context.Context) (safe.RepairReport, error) {
	return call[safe.RepairReport](ctx, c, http.MethodPost, "/repair", nil)
}

// Collect frees unreferenced space.
func (c *Client) Collect(ctx context.Context, request CollectRequest) (safe.CollectReport, error) {
	query := url.Values{"dry_run": {strconv.FormatBool(request.DryRun)}, "discard_forks": {strconv.FormatBool(request.DiscardForks)}}
	if request.Grace != nil {
		query.Set("grace", request.Grace.String())
	}
	return call[safe.CollectReport](ctx, c, http.MethodPost, "/gc", query)
}

// Explain says how an object would be stored. A negative size stands for that
// of the object, or zero if there is none.
func (c *Client) Explain(ctx context.Context, safeName, name string, size int64) (Explanation, error) {
	query := url.Values{"safe": {safeName}, "name": {name}}
	if size >= 0 {
		query.Set("size", strconv.FormatInt(size, 10))
	}
	return call[Explanation](ctx, c, http.MethodGet, "/policy", query)
}

// CheckBackend puts, gets, lists and deletes a test blob.
func (c *Client) CheckBackend(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodPost, "/backend/check", name)
}

// ResetBackend accepts a backend that was emptied, replaced or drained.
func (c *Client) ResetBackend(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodPost, "/backend/reset", name)
}

// DrainBackend returns when the backend is empty.
func (c *Client) DrainBackend(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodPost, "/backend/drain", name)
}

// CreateKey makes an access key with the name and the limits of wanted.
func (c *Client) CreateKey(ctx context.Context, wanted Key) (Key, error) {
	return call[Key](ctx, c, http.MethodPost, "/keys", url.Values{
		"name": {wanted.Name}, "safe": {wanted.Safe}, "prefix": {wanted.Prefix},
		"read_only": {strconv.FormatBool(wanted.ReadOnly)}, "account": {strconv.FormatBool(wanted.Account)},
	})
}

// Keys lists the access keys, without their secrets.
func (c *Client) Keys(ctx context.Context) ([]Key, error) {
	return call[[]Key](ctx, c, http.MethodGet, "/keys", nil)
}

// RootKey returns the root access key.
func (c *Client) RootKey(ctx context.Context) (Key, error) {
	return call[Key](ctx, c, http.MethodGet, "/keys/root", nil)
}

// RemoveKey revokes an access key.
func (c *Client) RemoveKey(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodDelete, "/keys", name)
}
