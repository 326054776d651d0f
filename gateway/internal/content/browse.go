package content

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"strings"

	"github.com/p2cstore/p2cstore/internal/address"
)

const indexPage = "index.html"

// reach resolves a path for a stranger: every folder on it must be public.
// Whether a file at its end is, the caller learns by looking for sources.
func (l *Library) reach(ctx context.Context, path address.Path) (Node, error) {
	node, err := l.Resolve(ctx, address.Path{Root: path.Root})
	for below := path.Below; err == nil; below = below[1:] {
		if node.IsFolder() {
			if public, err := l.IsPublished(ctx, node); !public {
				return Node{}, cmp.Or(err, ErrNotFound)
			}
		}
		if len(below) == 0 {
			break
		}
		node, err = l.descend(ctx, node, below[:1])
	}
	return node, err
}

// sendPath answers for ADDRESS[/NAME...].
func (h *handler) sendPath(w http.ResponseWriter, r *http.Request, text string, asIPFS bool) error {
	path, ok := address.ParsePath(text)
	if !ok {
		return ErrNotFound
	}
	if asIPFS && (r.URL.Query().Has("format") || strings.HasPrefix(r.Header.Get("Accept"), "application/vnd.ipld.")) {
		return refuse(http.StatusNotAcceptable, "this gateway serves files, and has no blocks or CAR archives")
	}
	node, err := h.Library.reach(r.Context(), path)
	if err != nil {
		return err
	}
	var d delivery
	if len(path.Below) > 0 {
		d.name = path.Below[len(path.Below)-1]
	}
	if node.IsFolder() {
		if !strings.HasSuffix(r.URL.Path, "/") { // Relative links need the slash.
			redirect(w, r, r.URL.Path+"/")
			return nil
		}
		index, err := h.Library.descend(r.Context(), node, []string{indexPage})
		if errors.Is(err, ErrNotFound) || err == nil && index.IsFolder() {
			return h.list(w, r, node)
		} else if err != nil {
			return err
		}
		node, d.name = index, indexPage
	}
	if d.etag = node.File.String(); asIPFS {
		if d.ipfsPath = r.URL.EscapedPath(); d.name == "" {
			d.etag = path.Root.String()
		}
	}
	return h.send(w, r, h.Library.published(r.Context(), node.File), d)
}

// redirect keeps the query, and stays on this host whatever the path.
func redirect(w http.ResponseWriter, r *http.Request, path string) {
	w.Header().Set("Location", (&url.URL{Path: "/" + strings.TrimLeft(path, "/"), RawQuery: r.URL.RawQuery}).String())
	w.WriteHeader(http.StatusFound)
}

func (h *handler) list(w http.ResponseWriter, r *http.Request, folder Node) error {
	w.Header().Set(contentType, "text/html; charset=utf-8")
	fmt.Fprintf(w, "<!doctype html>\n<title>%s</title>\n<h1>%[1]s</h1>\n<ul>\n", html.EscapeString(r.URL.Path))
	for entry, err := range h.Library.entries.Scan(r.Context(), folder.Folder+"/", "") {
		slash := ""
		if entry.Value.IsFolder() {
			slash = "/"
		}
		if err == nil {
			_, err = fmt.Fprintf(w, "<li><a href=\"./%s\">%s</a>\n", html.EscapeString(url.PathEscape(entry.Key))+slash, html.EscapeString(entry.Key)+slash)
		}
		if err != nil {
			panic(http.ErrAbortHandler)
		}
	}
	fmt.Fprintln(w, "</ul>")
	return nil
}
