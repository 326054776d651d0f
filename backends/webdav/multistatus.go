package webdav

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

type multistatus struct {
	XMLName   xml.Name   `xml:"DAV: multistatus"`
	Resources []resource `xml:"DAV: response"`
}

type resource struct {
	Href   string     `xml:"DAV: href"`
	Status string     `xml:"DAV: status"`
	Groups []propstat `xml:"DAV: propstat"`
}

type propstat struct {
	Status string `xml:"DAV: status"`
	Type   *struct {
		Collection *struct{} `xml:"DAV: collection"`
	} `xml:"DAV: prop>resourcetype"`
	Size     string `xml:"DAV: prop>getcontentlength"`
	Modified string `xml:"DAV: prop>getlastmodified"`
}

// parseMultistatus reads the answer to a PROPFIND of target. It returns target
// itself, or nil if the answer leaves that out, and what is in it. It fails
// unless it understands every entry that could be ours.
func parseMultistatus(body []byte, target string) (self fs.FileInfo, members []fs.FileInfo, err error) {
	var listing multistatus
	if err := xml.Unmarshal(body, &listing); err != nil {
		return nil, nil, err
	}
	folder := listing.locate(path.Clean(target))
	for _, r := range listing.Resources {
		at := r.path()
		switch {
		case at == folder:
		case path.Dir(at) != folder:
			return nil, nil, fmt.Errorf("%.200q is not in %.200q", at, folder)
		case r.Status == "" && !driver.IsBlobName(path.Base(at)), hasStatus(r.Status, "404"):
			continue // A stranger's file, or one deleted meanwhile.
		}
		described, err := r.describe()
		if err != nil {
			return nil, nil, fmt.Errorf("%.200q: %w", at, err)
		}
		if at == folder {
			self = described
		} else {
			members = append(members, described)
		}
	}
	return self, members, nil
}

// locate returns the path by which the answer knows target. Entries come in any
// order. Behind a proxy that rewrites paths, target is the one that comes first.
func (m multistatus) locate(target string) string {
	if len(m.Resources) == 0 || slices.ContainsFunc(m.Resources, func(r resource) bool {
		return r.path() == target || path.Dir(r.path()) == target
	}) {
		return target
	}
	return m.Resources[0].path()
}

// path takes both a whole URL and a path, which some servers do not escape.
func (r resource) path() string {
	href := strings.TrimSpace(r.Href)
	if _, rest, whole := strings.Cut(href, "://"); whole && !strings.HasPrefix(href, "/") {
		_, href, _ = strings.Cut(rest, "/")
		href = "/" + href
	}
	if plain, err := url.PathUnescape(href); err == nil {
		href = plain
	}
	return path.Clean(href)
}

func (r resource) describe() (fs.FileInfo, error) {
	var found propstat
	answered := false
	for _, group := range r.Groups {
		if hasStatus(group.Status, "200") {
			answered = true
			found.Type, found.Size, found.Modified = cmp.Or(found.Type, group.Type), cmp.Or(found.Size, group.Size), cmp.Or(found.Modified, group.Modified)
		}
	}
	if !answered || !strings.Contains(r.Href, "/") || r.Status != "" && !hasStatus(r.Status, "200") {
		return nil, fmt.Errorf("not described (status %.60q)", r.Status)
	}
	described := entry{name: path.Base(r.path())}
	described.modified, _ = http.ParseTime(strings.TrimSpace(found.Modified)) // Tidy spares a file with no time.
	if found.Type != nil && found.Type.Collection != nil || found.Type == nil && strings.HasSuffix(strings.TrimSpace(r.Href), "/") {
		described.mode = fs.ModeDir
		return described, nil
	}
	size, err := strconv.ParseUint(strings.TrimSpace(found.Size), 10, 63)
	if err != nil {
		return nil, errors.New("no type or size")
	}
	described.size = int64(size)
	return described, nil
}

func hasStatus(line, code string) bool { return slices.Contains(strings.Fields(line), code) }

// An entry is a file or a folder, as an fs.FileInfo.
type entry struct {
	name     string
	size     int64
	mode     fs.FileMode
	modified time.Time
}

func (e entry) Name() string       { return e.name }
func (e entry) Size() int64        { return e.size }
func (e entry) Mode() fs.FileMode  { return e.mode }
func (e entry) ModTime() time.Time { return e.modified }
func (e entry) IsDir() bool        { return e.mode.IsDir() }
func (entry) Sys() any             { return nil }
