package config

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
)

// SQLite is the Location of the index in a home.
const SQLite = "sqlite"

const (
	maxIndexURL        = 4096
	minLease, maxLease = time.Second, 10 * time.Minute
)

// An Index says where the index is. The zero value leaves that to the home.
type Index struct {
	// URL is empty for SQLite.
	URL Secret
	// WithoutPassword is URL less its secrets.
	WithoutPassword string
	HasPassword     bool
	// Location is safe to print, and the same whoever logs in, and how.
	Location string
}

// Shared reports whether the index is in PostgreSQL.
func (i Index) Shared() bool { return i.URL != "" }

// String returns the location.
func (i Index) String() string { return i.Location }

// ParseIndex reads "sqlite" or a PostgreSQL URL. Its errors never repeat the text.
func ParseIndex(text string) (Index, error) {
	if text = strings.TrimSpace(text); strings.EqualFold(text, SQLite) {
		return Index{Location: SQLite}, nil
	}
	scheme, rest, found := strings.Cut(text, "://")
	if !found || !strings.EqualFold(scheme, "postgres") && !strings.EqualFold(scheme, "postgresql") {
		return Index{}, errors.New("must be sqlite, or of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	if len(text) > maxIndexURL {
		return Index{}, errors.New("may have at most 4096 bytes")
	}
	// net/url does not take a list of hosts.
	place, query, _ := strings.Cut(rest, "?")
	login, address, hasLogin := strings.Cut(place, "@")
	if !hasLogin {
		login, address = "", place
	}
	options, err := url.ParseQuery(query)
	// Else part of a password could be taken for the host or the database, and be printed.
	if err != nil || strings.Contains(login, "/") || strings.Contains(address+query, "@") ||
		strings.ContainsFunc(rest, func(r rune) bool { return r == '#' || unicode.IsSpace(r) || unicode.IsControl(r) }) {
		return Index{}, errors.New("in a name or password, write %40 for @, %2F for /, %3F for ?, %23 for #, %20 for a space, %3B for ; and %25 for %")
	}
	if hosts, _, _ := strings.Cut(address, "/"); !portsAreNumbers(hosts) {
		return Index{}, errors.New("a port must be a number; the form is postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	login, password, _ := strings.Cut(login, ":")
	if login != "" {
		login += "@"
	}
	return Index{
		URL:             Secret("postgres://" + rest),
		HasPassword:     password != "" || options.Has("password") || options.Has("sslpassword"),
		WithoutPassword: "postgres://" + login + address + only(options, func(key string) bool { return !strings.Contains(strings.ToLower(key), "password") }),
		Location: "postgres://" + address + only(options, func(key string) bool {
			return slices.Contains([]string{"host", "port", "dbname", "service", "search_path", "options"}, key)
		}),
	}, nil
}

func portsAreNumbers(hosts string) bool {
	return !slices.ContainsFunc(strings.Split(hosts, ","), func(host string) bool {
		_, port, _ := strings.Cut(host[strings.LastIndex(host, "]")+1:], ":")
		return strings.Trim(port, "0123456789") != ""
	})
}

// only returns the query of some options, with its question mark.
func only(options url.Values, keep func(key string) bool) string {
	kept := url.Values{}
	for key, values := range options {
		if keep(key) {
			kept[key] = values
		}
	}
	if len(kept) == 0 {
		return ""
	}
	return "?" + strings.ReplaceAll(kept.Encode(), "+", "%20")
}

// ParseLease reads how long a fleet waits for a silent gateway.
func ParseLease(text string) (time.Duration, error) {
	lease, err := ParseDuration(text)
	if err == nil && (lease < minLease || lease > maxLease) {
		err = errors.New("must be from 1s to 10m")
	}
	return lease, err
}
