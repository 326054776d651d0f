// Package api is the admin API as both its sides know it: the JSON of each route, a
// typed client, and the Host that a node must be for the routes to be served.
package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/p2cstore/p2cstore/internal/names"
)

// Root starts the path of every route.
const Root = "/api/v1"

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
		base: baseURL + Root, token: token,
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
	_, err := call[struct{}](ctx, c, method, path, url.Values{"name": {name}})
	return err
}

// allPages reads a listing that ends with an empty page.
func allPages[T any](ctx context.Context, c *Client, path string, keyOf func(T) string) ([]T, error) {
	for all, after := []T{}, ""; ; after = keyOf(all[len(all)-1]) {
		page, err := call[[]T](ctx, c, http.MethodGet, path, url.Values{"after": {after}})
		if all = append(all, page...); err != nil || len(page) == 0 {
			return all, err
		}
	}
}

func withJSON[T Offer | Proposal | Order | Draft | names.Name | map[string]string](value T) func(*http.Request) {
	body, _ := json.Marshal(value) // These types always encode.
	return withBody(body)
}
