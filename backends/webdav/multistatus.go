package webdav

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

// maxMultistatus bounds the description of one folder: some 400,000 files.
const maxMultistatus = 256 << 20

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
	Status     string    `xml:"DAV: status"`
	Collection *struct{} `xml:"DAV: prop>resourcetype>collection"`
	Size       string    `xml:"DAV: prop>getcontentlength"`
}

// checkMultistatus reads the answer to a PROPFIND and puts it back if it is
// whole. The library skips what it cannot read, and would pass a listing that
// was cut for a short one.
func checkMultistatus(response *http.Response) error {
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxMultistatus+1))
	if len(body) > maxMultistatus {
		return fmt.Errorf("the folder's listing is larger than %d MiB", maxMultistatus>>20)
	}
	if err == nil {
		err = validateMultistatus(body)
	}
	if err != nil {
		return fmt.Errorf("the server's listing is incomplete: %w", err)
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	return nil
}

func validateMultistatus(body []byte) error {
	var listing multistatus
	if err := xml.Unmarshal(body, &listing); err != nil {
		return err
	}
	if len(listing.Resources) == 0 {
		return errors.New("it describes nothing")
	}
	var folder string
	for i, r := range listing.Resources {
		href, err := url.PathUnescape(r.Href)
		if err != nil || href == "" {
			return fmt.Errorf("bad address %.200q", r.Href)
		}
		href = path.Clean(href)
		switch {
		case i == 0:
			folder = href
		case path.Dir(href) != folder:
			// The library drops the first entry, taking it for the folder itself.
			return fmt.Errorf("%.200q is not in %.200q", href, folder)
		case r.Status == "" && !driver.IsBlobName(path.Base(href)), strings.Contains(r.Status, " 404"):
			continue // A stranger's file, or one deleted meanwhile.
		}
		if !r.isDescribed() {
			return fmt.Errorf("no type or size for %.200q", href)
		}
	}
	return nil
}

// isDescribed reports whether the library will find a folder or a file with a size.
func (r resource) isDescribed() bool {
	found := slices.IndexFunc(r.Groups, func(group propstat) bool { return strings.Contains(group.Status, "200") })
	if found < 0 {
		return false
	}
	_, err := strconv.ParseUint(r.Groups[found].Size, 10, 63)
	return err == nil || r.Groups[found].Collection != nil
}
