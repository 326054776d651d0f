package content

import (
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/p2cstore/p2cstore/internal/names"
)

// lookUpName takes OWNER/NAME.
func (h *handler) lookUpName(r *http.Request, path string) (names.Name, error) {
	text, ok := h.behindOwner(path)
	if !ok {
		return names.Name{}, ErrNotFound
	}
	name, err := h.Names.Get(r.Context(), text)
	if errors.Is(err, names.ErrInvalid) {
		err = ErrNotFound
	}
	return name, err
}

// sendName answers 409 for a frozen name, so that a careless client does not use its value.
func sendName(w http.ResponseWriter, name names.Name) {
	status := http.StatusOK
	if name.Frozen {
		status = http.StatusConflict
	}
	sendJSON(w, status, name)
}

func (h *handler) showName(w http.ResponseWriter, r *http.Request, path string) error {
	name, err := h.lookUpName(r, path)
	if err == nil {
		sendName(w, name)
	}
	return err
}

// followName redirects OWNER/NAME[/PATH] to what the name points at now.
func (h *handler) followName(w http.ResponseWriter, r *http.Request, path string) error {
	parts := strings.SplitN(path, "/", 3)
	named := strings.Join(parts[:min(2, len(parts))], "/")
	name, err := h.lookUpName(r, named)
	switch {
	case err != nil:
		return err
	case name.Frozen:
		sendName(w, name)
	case name.Value == "":
		return ErrNotFound
	default:
		redirect(w, r, name.Value+strings.TrimPrefix(path, named))
	}
	return nil
}

// importName needs no login: only the owner can have signed what it takes.
func (h *handler) importName(w pacedWriter, r *http.Request, path string) error {
	// The deadline that ServeHTTP set covers the whole of this body.
	document, err := io.ReadAll(io.LimitReader(r.Body, names.MaxDocument+1))
	if err != nil {
		return refuse(http.StatusBadRequest, "the record did not arrive whole")
	}
	if len(document) > names.MaxDocument {
		return refuse(http.StatusRequestEntityTooLarge, "a record has at most %d bytes", names.MaxDocument)
	}
	name, err := names.Parse(document)
	if err != nil {
		return err
	}
	if !strings.EqualFold(path, name.Owner+"/"+name.Name) {
		return refuse(http.StatusBadRequest, "this record belongs at /record/%s/%s", name.Owner, name.Name)
	}
	if name, err = h.Names.Import(r.Context(), name); err == nil {
		sendName(w, name)
	}
	return err
}
