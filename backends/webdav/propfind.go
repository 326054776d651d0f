package webdav

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

// maxListing bounds the description of one folder: some 400,000 files.
const maxListing = 256 << 20

const wantedProperties = `<?xml version="1.0" encoding="utf-8"?>` +
	`<d:propfind xmlns:d="DAV:"><d:prop><d:resourcetype/><d:getcontentlength/><d:getlastmodified/></d:prop></d:propfind>`

// nextLink finds the next page in a Link header. WebDAV has no pages, but some services do.
var nextLink = regexp.MustCompile(`(?i)<([^>]*)>[^<]*\brel\s*=\s*"?(?:[^"<,;]*\s)?next\b`)

func asFolder(name string) string { return strings.TrimSuffix(name, "/") + "/" }

func (c *call) stat(name string) (fs.FileInfo, error) {
	self, _, err := c.propfind(name, "0")
	return self, err
}

func (c *call) readFolder(folder string) ([]fs.FileInfo, error) {
	self, members, err := c.propfind(asFolder(folder), "1")
	switch {
	case err != nil || self.IsDir():
		return members, err
	case len(members) > 0:
		return nil, errors.New("the server describes a file that has files in it")
	}
	return nil, backends.ErrNotFound
}

// propfind describes target and, at depth 1, what is in it. The library's own
// skips what it cannot read, and takes the first entry for the folder.
func (c *call) propfind(target, depth string) (self fs.FileInfo, members []fs.FileInfo, err error) {
	first, room := c.backend.origin.ResolveReference(&url.URL{Path: target}).String(), int64(maxListing)
	err = web.EachPage(func(address string) (string, error) {
		request, err := http.NewRequestWithContext(c.ctx, "PROPFIND", cmp.Or(address, first), strings.NewReader(wantedProperties))
		if err != nil {
			return "", err
		}
		request.Header.Set("Depth", depth)
		request.Header.Set("Content-Type", "application/xml; charset=utf-8")
		response, err := c.RoundTrip(request)
		if address != "" && web.Status(err) == http.StatusNotFound {
			return "", errors.New("a later page of the listing is missing")
		} else if err != nil {
			return "", err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(io.LimitReader(response.Body, room+1))
		if room -= int64(len(body)); room < 0 {
			return "", fmt.Errorf("the folder's listing is larger than %d MiB", maxListing>>20)
		}
		described, more, parseErr := parseMultistatus(body, target)
		if err = cmp.Or(err, parseErr); err != nil {
			return "", fmt.Errorf("the server's listing is incomplete: %w", err)
		}
		if members = append(members, more...); described != nil {
			self = described
		}
		if depth == "0" {
			return "", nil
		}
		return nextPage(request.URL, response.Header)
	})
	if err == nil && self == nil {
		err = fmt.Errorf("the server's answer does not describe %q", target)
	}
	return self, members, err
}

// nextPage returns the address of the next page, or "" if there is none.
func nextPage(current *url.URL, header http.Header) (string, error) {
	link := nextLink.FindStringSubmatch(strings.Join(header.Values("Link"), ","))
	if link == nil {
		return "", nil
	}
	next, err := current.Parse(link[1])
	if err != nil || next.Scheme != current.Scheme || !strings.EqualFold(next.Host, current.Host) {
		return "", fmt.Errorf("%w: the listing goes on at another server, which must not see the password: check url", backends.ErrRefused)
	}
	return next.String(), nil
}
