package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/config/internal/document"
)

const maxTags = 64

// backends reads [[backend]] tables, and refuses a name or location twice.
func (r *reader) backends(into *[]Backend) readFunc {
	names, places := map[string]int{}, map[string]int{}
	return func(table *document.Value) error {
		var b Backend
		if !r.sound(func() { b = r.backend(table, r.backendFields) }) {
			return nil
		}
		location := table.Child("url")
		name := cmp.Or(table.Child("name"), location)
		if line, taken := places[b.place()]; taken {
			r.fail(location, "the same location as the backend on line %d; one place cannot count as two", line)
		} else if line, taken := names[label(b.Name)]; taken {
			r.fail(name, "the name %q is taken by the backend on line %d; give each its own name", b.Name, line)
		}
		names[label(b.Name)], places[b.place()] = name.Line, location.Line
		*into = append(*into, b)
		return nil
	}
}

func (r *reader) backend(table *document.Value, fields func(*Backend) []field) (b Backend) {
	if table.Kind != document.Table {
		r.fail(table, "%v", wrongKind(table, "a [["+table.Path+"]] table"))
		return b
	}
	// The URL goes first: it decides which other keys belong.
	if location := table.Child("url"); location != nil {
		r.read(location, pathText(&b, func(text string) (Backend, error) { return parseLocation(text, r.folder) }))
	}
	fromURL := b
	if !r.sound(func() { r.read(table, r.table(fields(&b)...)) }) {
		return b
	}
	switch {
	case table.Child("url") == nil:
		r.fail(table, "the key url is missing; give a folder or a URL")
	case fromURL.Username != "" && b.Username != fromURL.Username:
		r.fail(table.Child("username"), "differs from the user in url; keep one of them")
	case fromURL.Password != "" && b.Password != fromURL.Password:
		r.fail(table.Child("password"), "differs from the password in url; keep one of them")
	case b.AccessKey != "" && b.SecretKey == "":
		r.fail(table.Child("access_key"), "needs secret_key too")
	case b.SecretKey != "" && b.AccessKey == "":
		r.fail(table.Child("secret_key"), "needs access_key too")
	case b.Kind == WebDAV && b.Password != "" && b.Username == "":
		r.fail(cmp.Or(table.Child("password"), table.Child("url")), "a password needs a username too")
	}
	return b
}

func (r *reader) backendFields(b *Backend) []field {
	only := func(read readFunc, kinds ...Kind) readFunc {
		return func(v *document.Value) error {
			if b.Kind != "" && !slices.Contains(kinds, b.Kind) {
				return fmt.Errorf("does not belong to a backend of kind %s; it is for %s", b.Kind,
					strings.ReplaceAll(strings.Trim(fmt.Sprint(kinds), "[]"), " ", " and "))
			}
			return read(v)
		}
	}
	return []field{
		{"name", text(&b.Name, parseName)},
		{"url", func(*document.Value) error { return nil }},
		{"domain", text(&b.Domain, parseLabel)},
		{"tags", r.list(maxTags, func(v *document.Value) error {
			b.Tags = append(b.Tags, "")
			return text(&b.Tags[len(b.Tags)-1], parseLabel)(v)
		})},
		{"price", r.table(
			field{"storage_tb_month", number(&b.Price.StorageTBMonth, parseMoney)},
			field{"egress_tb", number(&b.Price.EgressTB, parseMoney)},
		)},
		{"proxy", boolean(&b.Proxy)},
		{"stall_timeout", number(&b.StallTimeout, ParseDuration)},
		{"concurrency", number(&b.Concurrency, between(0, 1024))},
		{"bandwidth", number(&b.Bandwidth, parseBandwidth)},
		{"audit_budget", number(&b.AuditBudget, parseMoney)},
		{"endpoint", only(text(&b.Endpoint, ParseServiceURL), S3, GCS)},
		{"region", only(text(&b.Region, trimmed), S3)},
		{"access_key", only(text(&b.AccessKey, trimmed), S3)},
		{"secret_key", only(text(&b.SecretKey, trimmed), S3)},
		{"credentials_file", only(r.path(&b.CredentialsFile), GCS)},
		{"username", only(text(&b.Username, trimmed), WebDAV, SFTP)},
		{"password", only(text(&b.Password, verbatim), WebDAV, SFTP)},
		{"identity_file", only(r.path(&b.IdentityFile), SFTP)},
		{"known_hosts", only(r.path(&b.KnownHosts), SFTP)},
	}
}

func parseBandwidth(text string) (int64, error) {
	if rate := plain(text); strings.HasSuffix(rate, "bps") || strings.Contains(rate, "bit") || strings.HasSuffix(text, "b/s") && text != rate {
		return 0, errors.New(`this looks like bits; write bytes a second, such as "10MB" for 80 Mbit/s`)
	}
	return ParseSize(strings.TrimSuffix(plain(text), "/s"))
}

// ParseServiceURL reads the endpoint of an S3 or GCS service.
func ParseServiceURL(text string) (string, error) {
	if text = strings.TrimSpace(text); text == "" {
		return "", nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || !isHost(u.Hostname()) || strings.ContainsAny(text, "@?#") {
		return "", errors.New("must be an https:// or http:// URL with no credentials, such as https://s3.example.com")
	}
	return strings.TrimRight(u.String(), "/"), nil
}
