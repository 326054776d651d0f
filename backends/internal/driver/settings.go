package driver

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
)

// MaxKeyFile is the largest file of keys or credentials that is read.
const MaxKeyFile = 16 << 20

// ParseURL parses the setting named key, which must have a host and one of
// schemes. Its errors show example and not the URL, which may hold a password.
func ParseURL(key, raw, example string, schemes ...string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(raw))
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" {
		return nil, fmt.Errorf("%s must look like %s", key, example)
	}
	if u.RawQuery != "" || u.Fragment != "" {
		return nil, fmt.Errorf(`%s must not have "?" or "#": write them as %%3F and %%23`, key)
	}
	if slices.Contains(strings.Split(u.Path, "/"), "..") {
		return nil, fmt.Errorf(`%s must not have ".." in its path`, key)
	}
	u.Path, u.RawPath = path.Clean("/"+u.Path), ""
	return u, nil
}

// ParseBucketURL splits scheme://bucket/prefix. The prefix is empty or ends in "/".
func ParseBucketURL(raw, scheme string) (bucket, prefix string, err error) {
	u, err := ParseURL("url", raw, scheme+"://bucket/prefix", scheme)
	if err != nil {
		return "", "", err
	}
	if u.User != nil || u.Port() != "" {
		return "", "", errors.New("url names only a bucket and a prefix: the server goes in endpoint, and credentials in their own keys")
	}
	return u.Host, strings.TrimLeft(u.Path+"/", "/"), nil
}

// ParseEndpoint checks the address of an HTTP service, and drops a final "/".
func ParseEndpoint(raw string) (string, error) {
	u, err := ParseURL("endpoint", raw, "https://host or http://host:port", "https", "http")
	if err != nil {
		return "", err
	}
	if u.User != nil {
		return "", errors.New("endpoint must not hold credentials: they go in their own keys")
	}
	return strings.TrimSuffix(u.String(), "/"), nil
}
