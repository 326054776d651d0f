package config

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/p2cstore/p2cstore/config/internal/document"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

const (
	maxFileSize   = 1 << 20
	maxTables     = 1000 // of backends, of mirrors, and of policies
	maxNameLength = 64
	emojiJoiner   = '\u200D'
	minMemory     = 64 << 20
)

// Load reads and validates a config file. If there is none, the error matches
// fs.ErrNotExist. Otherwise it has one line for each mistake, in the form
// "FILE:LINE: KEY: what is wrong", and never quotes a secret.
func Load(file string) (Config, error) {
	content, err := textfile.Read(file, maxFileSize)
	if err != nil {
		return Config{}, err
	}
	return parse(file, content)
}

func parse(file, content string) (Config, error) {
	r := reader{file: file, folder: filepath.Dir(file)}
	root, syntax := document.Parse(content)
	if syntax != nil {
		return Config{}, errors.New(r.locate(syntax.Line, syntax.Key, syntax.Message))
	}
	c := Default()
	if !r.sound(func() { r.read(root, r.table(r.rootFields(&c)...)) }) {
		return Config{}, r.err()
	}
	if c.TLSCert != "" && c.TLSKey == "" {
		r.fail(root.Child("tls_cert"), "needs tls_key too")
	} else if c.TLSKey != "" && c.TLSCert == "" {
		r.fail(root.Child("tls_key"), "needs tls_cert too")
	}
	r.resolveTargets(&c, root)
	if err := r.err(); err != nil {
		return Config{}, err
	}
	return c, nil
}

func (r *reader) rootFields(c *Config) []field {
	return []field{
		{"s3", text(&c.S3, ParseAddress)},
		{"admin", text(&c.Admin, ParseAddress)},
		{"content", text(&c.Content, ParseAddress)},
		{"p2p", text(&c.P2P, ParseAddress)},
		{"code", text(&c.Code, ParseCode)},
		{"tls_cert", r.path(&c.TLSCert)},
		{"tls_key", r.path(&c.TLSKey)},
		{"lend", number(&c.Lend, ParseSize)},
		{"s3_domain", text(&c.S3Domain, parseHostName)},
		{"admin_hosts", r.list(maxTags, appendText(&c.AdminHosts, parseHostName))},
		{"webhook", text(&c.Webhook, parseWebhook)},
		{"max_requests", number(&c.MaxRequests, between(1, 1_000_000))},
		{"memory", number(&c.Memory, parseMemory)},
		{"index", text(&c.Index, ParseIndex)},
		{"index_lease", number(&c.IndexLease, ParseLease)},
		{"lending", r.lending(&c.Lending)},
		{"network", r.network(&c.Network)},
		{"care", r.table(
			field{"collect_grace", number(&c.Care.CollectGrace, ParseDuration)},
			field{"offline_grace", number(&c.Care.OfflineGrace, ParseDuration)},
			field{"abandoned_uploads", number(&c.Care.AbandonedUploads, positive(ParseDuration))},
			field{"audit_every", number(&c.Care.AuditEvery, atLeast(10*time.Second))},
			field{"scrub_every", number(&c.Care.ScrubEvery, atLeast(time.Hour))},
		)},
		{"cache", r.table(
			field{"size", number(&c.Cache.Size, ParseSize)},
			field{"max_age", number(&c.Cache.MaxAge, positive(ParseDuration))},
		)},
		{"backend", r.list(maxTables, r.backends(&c.Backends))},
		{"mirror", r.list(maxTables, r.mirrors(&c.Mirrors))},
		{"policy", r.list(maxTables, r.policies(&c.Policies))},
	}
}

func parseMemory(text string) (int64, error) {
	size, err := ParseSize(text)
	if err == nil && size < minMemory {
		err = fmt.Errorf("must be at least %dMiB", minMemory>>20)
	}
	return size, err
}

func atLeast(least time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		duration, err := ParseDuration(text)
		if err == nil && duration < least {
			err = fmt.Errorf("must be at least %s", formatDuration(least))
		}
		return duration, err
	}
}

// parseWebhook never quotes the URL, which is often all the secret there is.
func parseWebhook(text string) (Secret, error) {
	text = strings.TrimSpace(text)
	if u, err := url.Parse(text); text != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" || !isHost(u.Hostname())) {
		return "", errors.New("must be an https:// or http:// URL")
	}
	return Secret(text), nil
}

func parseHostName(text string) (string, error) {
	name := strings.Trim(plain(text), ".")
	if name != "" && !hostPattern.MatchString(name) {
		return "", errors.New("must be a host name with no scheme or port, such as s3.example.com")
	}
	return name, nil
}

func parseName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if name == "" || utf8.RuneCountInString(name) > maxNameLength ||
		strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) && r != emojiJoiner || r == '/' }) {
		return "", fmt.Errorf(`must be 1 to %d printable characters, with no "/"`, maxNameLength)
	}
	return name, nil
}

// parseLabel reads a tag or a domain.
func parseLabel(text string) (string, error) { return parseName(label(text)) }

// label is the same for all spellings of a word. Two spellings of one failure
// domain would promise a tolerance that is not there.
func label(text string) string { return strings.TrimRight(norm.NFC.String(plain(text)), ".") }
