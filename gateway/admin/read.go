package admin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"path"
	"strconv"

	"github.com/p2cstore/p2cstore/safe"
)

const (
	// fileHeader describes the content that follows, as base64 of JSON.
	fileHeader = "P2cstore-File"
	// errorTrailer says why the content ended early, as a quoted string.
	errorTrailer = "P2cstore-Error"
)

func (a *api) safes(*http.Request) ([]SafeInfo, error) {
	var list []SafeInfo
	for _, in := range a.Store.Safes() {
		list = append(list, SafeInfo{Name: in.Name(), Created: in.Created()})
	}
	return list, nil
}

func (a *api) stat(r *http.Request) (Details, error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return Details{}, err
	}
	found := matches[0]
	small, err := found.preview(r.Context())
	if err != nil {
		return Details{}, err
	}
	segments, err := found.in.Locate(r.Context(), found.object.Name, found.object.Version)
	return Details{File: found.file(), Preview: len(small) > 0, Segments: segments, Mirrors: found.in.Mirrors()}, err
}

// preview looks the version up again, as a search leaves that out.
func (m match) preview(ctx context.Context) ([]byte, error) {
	object, err := m.in.Stat(ctx, m.object.Name, m.object.Version)
	return object.Preview, err
}

func (a *api) preview(w http.ResponseWriter, r *http.Request) {
	var file File
	var small []byte
	err := a.withCopy(r.Context(), paramsOf(r).ref(), func(found match) (err error) {
		if small, err = found.preview(r.Context()); err == nil && len(small) == 0 {
			err = refuse(http.StatusNotFound, "it has no preview; a JPEG, PNG or GIF gets one when it is added to a safe for which `p2cstore safe info` says so")
		}
		file = found.file()
		return err
	})
	if err != nil {
		fail(w, err)
		return
	}
	sum := sha256.Sum256(small)
	file.Name, file.Size, file.ContentType = file.Name+".preview.jpg", int64(len(small)), "image/jpeg"
	file.SHA256, file.CID, file.ETag = hex.EncodeToString(sum[:]), cidOf(sum[:]), ""
	sendContent(w, r, file, bytes.NewReader(small))
}

func (a *api) get(w http.ResponseWriter, r *http.Request) {
	reader, file, err := a.firstReadable(r.Context(), paramsOf(r).ref())
	if err != nil {
		fail(w, err)
		return
	}
	defer reader.Close()
	sendContent(w, r, file, reader)
}

func sendContent(w http.ResponseWriter, r *http.Request, file File, reader io.Reader) {
	described, err := json.Marshal(file)
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set(fileHeader, base64.StdEncoding.EncodeToString(described))
	w.Header().Set(contentType, "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": path.Base(file.Name)}))
	// A client that reads trailers is told why a transfer failed. Any other
	// sees a body that is shorter than promised.
	readsTrailers := r.Header.Get("TE") == "trailers" && r.Header.Get("Sec-Fetch-Mode") == "" // Firefox says so, and shows none.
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
