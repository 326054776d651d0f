package admin

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *server) importedAs(r *http.Request) (api.Holding, error) {
	p := paramsOf(r)
	in, err := a.Store.Safe(p.Get("safe"))
	var object safe.Object
	if err == nil {
		object, err = in.Stat(r.Context(), p.Get("name"), "")
	}
	if errors.Is(err, safe.ErrNoSafe) || errors.Is(err, safe.ErrNotFound) {
		return api.Holding{}, nil
	}
	return api.Holding{Found: true, Size: object.Size, ETag: object.ETag, From: object.ImportedFrom, Deleted: object.DeleteMarker}, err
}

// importObject replaces only what an earlier import stored: anything else may be the only copy.
func (a *server) importObject(r *http.Request) (api.File, error) {
	ctx, p := r.Context(), paramsOf(r)
	var given api.Import
	text, err := base64.StdEncoding.DecodeString(r.Header.Get(api.ImportHeader))
	if err != nil || json.Unmarshal(text, &given) != nil || given.From == "" || given.Size < 0 {
		return api.File{}, api.Refuse(http.StatusBadRequest, "the header %s must be base64 of a JSON object with from and size", api.ImportHeader)
	}
	in, err := a.safeToFill(ctx, p.Get("safe"))
	if err != nil {
		return api.File{}, err
	}
	options := safe.PutOptions{Size: given.Size, HashContent: true, Attributes: safe.Attributes{
		Owner: keys.Root, Headers: given.Headers, Metadata: given.Metadata, Tags: given.Tags, ImportedFrom: given.From,
	}}
	options.Finish = func(object *safe.Object) error {
		if r.Trailer.Get(api.HashTrailer) != hex.EncodeToString(object.SHA256) {
			return api.Refuse(http.StatusUnprocessableEntity, "the body does not have the SHA-256 in its trailer %s, and was not stored", api.HashTrailer)
		}
		return nil
	}
	options.If = func(now *safe.Object) error {
		if now != nil && (now.ImportedFrom == "" || now.ImportedFrom != p.Get("replaces")) {
			return api.Refuse(http.StatusConflict, "%q was written here meanwhile, and is kept", now.Name)
		}
		return nil
	}
	object, err := in.Put(ctx, p.Get("name"), r.Body, options)
	return describe(in, object), err
}
