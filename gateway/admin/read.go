package admin

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/p2cstore/p2cstore/safe"
)

const (
	// fileHeader describes the content that follows, as base64 of JSON.
	fileHeader = "P2cstore-File"
	// errorTrailer says why the content ended early, as a quoted string.
	errorTrailer = "P2cstore-Error"
	pageSize     = 1000
)

func (a *api) safes(*http.Request) ([]SafeInfo, error) {
	var list []SafeInfo
	for _, in := range a.Store.Safes() {
		list = append(list, SafeInfo{Name: in.Name(), Created: in.Created()})
	}
	return list, nil
}

func (a *api) list(r *http.Request) (Page, error) {
	p := paramsOf(r)
	in, err := a.safe(p.Get("safe"))
	if err != nil {
		return Page{}, err
	}
	listed, err := in.List(r.Context(), safe.ListOptions{Prefix: p.Get("prefix"), After: p.Get("after"), Limit: pageSize})
	if err != nil {
		return Page{}, err
	}
	var page Page
	for _, object := range listed.Items {
		page.Files = append(page.Files, describe(in, object))
	}
	if listed.Truncated {
		page.Next = listed.Next
	}
	return page, nil
}

func (a *api) stat(r *http.Request) (Details, error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return Details{}, err
	}
	found := matches[0]
	segments, err := found.in.Locate(r.Context(), found.object.Name, found.object.Version)
	return Details{File: found.file(), Segments: segments}, err
}

func (a *api) get(w http.ResponseWriter, r *http.Request) {
	reader, file, err := a.firstReadable(r.Context(), paramsOf(r).ref())
	if err != nil {
		fail(w, err)
		return
	}
	defer reader.Close()
	described, err := json.Marshal(file)
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set(fileHeader, base64.StdEncoding.EncodeToString(described))
	w.Header().Set(contentType, "application/octet-stream")
	// A client that reads trailers is told why a transfer failed. Any other
	// sees a body that is shorter than promised.
	readsTrailers := r.Header.Get("TE") == "trailers"
	if readsTrailers {
		w.Header().Set("Trailer", errorTrailer)
	} else {
		w.Header().Set("Content-Length", strconv.FormatInt(file.Size, 10))
	}
	if _, err := io.Copy(w, reader); err != nil && readsTrailers {
		w.Header().Set(errorTrailer, strconv.QuoteToASCII(explain(err).Message))
	}
}

// firstReadable tries one copy per safe, since a hash may be lost in one and
// whole in another.
func (a *api) firstReadable(ctx context.Context, ref Ref) (*safe.Reader, File, error) {
	matches, _, err := a.resolve(ctx, ref)
	if err != nil {
		return nil, File{}, err
	}
	var failedIn *safe.Safe
	for _, found := range matches {
		if found.in == failedIn {
			continue
		}
		var reader *safe.Reader
		if reader, err = found.open(ctx); err == nil {
			if err = reader.Prime(); err == nil {
				return reader, found.file(), nil
			}
			reader.Close()
			failedIn = found.in
		}
		err = fmt.Errorf("read %q: %w", found.file().Path(), err)
	}
	return nil, File{}, err
}
