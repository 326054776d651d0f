package api

import (
	"context"
	"net/http"
)

// A Link is a URL that holds a secret.
type Link struct {
	URL string `json:"url"`
}

// ConsoleLink returns a URL that logs in to the console once.
func (c *Client) ConsoleLink(ctx context.Context) (Link, error) {
	return call[Link](ctx, c, http.MethodPost, "/session/link", nil)
}
