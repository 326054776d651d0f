package api

import (
	"context"
	"net/http"
)

// A SecretURL admits whoever has it, once.
type SecretURL struct {
	URL string `json:"url"`
}

// ConsoleLink returns a URL that logs in to the console once.
func (c *Client) ConsoleLink(ctx context.Context) (SecretURL, error) {
	return call[SecretURL](ctx, c, http.MethodPost, "/session/link", nil)
}
