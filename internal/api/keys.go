package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// A Key is an S3 access key. SecretKey is set only when the key is made, and
// for a root key that derives from the recovery key.
type Key struct {
	Name      string    `json:"name"`
	AccessKey string    `json:"access_key"`
	SecretKey string    `json:"secret_key,omitempty"`
	Safe      string    `json:"safe"`
	Prefix    string    `json:"prefix"`
	ReadOnly  bool      `json:"read_only"`
	Account   bool      `json:"account"`
	Created   time.Time `json:"created,omitzero"`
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
