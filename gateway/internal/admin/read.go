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

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *server) stat(r *http.Request) (api.Details, error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return api.Details{}, err
	}
	found := matches[0]
	small, err := found.preview(r.Context())
	if err != nil {
		return api.Details{}, err
	}
	segments, err := found.in.Locate(r.Context(), found.object.Name, found.object.Version)
	return api.Details{File: found.file(), Preview: len(small) > 0, Segments: segments, Mirrors: found.in.Mirrors()}, err
}

// preview looks the version up again, as a search leaves that out.
func (m match) preview(ctx context.Context) ([]byte, error) {
	object, err := m.in.Stat(ctx, m.object.Name, m.object.Version)
	return object.Preview, err
}

func (a *server) preview(w http.ResponseWriter, r *http.Request) {
	var file api.File
	var small []byte
	err := a.withCopy(r.Context(), paramsOf(r).ref(), func(found match) (err error) {
		if small, err = found.preview(r.Context()); err == nil && len(small) == 0 {
			err = api.Refuse(http.StatusNotFound, "it has no preview; a JPEG, PNG or GIF gets one when it is added to a safe for which `p2cstore safe info` says so")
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

func (a *server) get(w http.ResponseWriter, r *http.Request) {
	reader, file, err := a.firstReadable(r.Context(), paramsOf(r).ref())
	if err != nil {
		fail(w, err)
		return
	}
	defer reader.Close()
	sendContent(w, r, file, reader)
}

func sendContent(w http.ResponseWriter, r *http.Request, file api.File, reader io.Reader) {
	described, err := json.Marshal(file)
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set(api.FileHeader, base64.StdEncoding.EncodeToString(described))
	w.Header().Set(contentType, "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": path.Base(file.Name)}))
	// A client that reads trailers is told why a transfer failed. Any other
	// sees a body that is shorter than promised.
	readsTrailers := r.Header.Get("TE") == "trailers" && r.Header.Get("Sec-Fetch-Mode") == "" // Firefox says so, and shows none.
	if readsTrailers {
		w.Header().Set("Trailer", api.ErrorTrailer)
	} else {
		w.Header().Set("Content-Length", strconv.FormatInt(file.Size, 10))
	}
	if _, err := io.Copy(w, reader); err != nil && readsTrailers {
		w.Header().Set(api.ErrorTrailer, strconv.QuoteToASCII(explain(err).Message))
	}
}

// firstReadable tries one copy per safe, since a hash may be lost in one and
// whole in another.
func (a *server) firstReadable(ctx context.Context, ref api.Ref) (*safe.Reader, api.File, error) {
	matches, _, err := a.resolve(ctx, ref)
	if err != nil {
		return nil, api.File{}, err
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
	return nil, api.File{}, err
}

func describe(in *safe.Safe, object safe.Object) api.File {
	return api.File{
		Safe: in.Name(), Name: object.Name, Version: object.Version, Size: object.Size,
		SHA256: hex.EncodeToString(object.SHA256), CID: cidOf(object.SHA256), ETag: object.ETag,
		ContentType: object.Headers[contentType], Policy: object.Policy,
		Modified: object.Modified, Expires: object.Expires, Tags: object.Tags, Creator: object.Creator,
	}
}
