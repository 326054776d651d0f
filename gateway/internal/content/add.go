package content

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/content/unixfs"
	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// addedFolder holds the objects that add stores, below the key's prefix.
	addedFolder = "added/"
	maxWidth    = 8192
)

var errStoredAlready = errors.New("an earlier add has stored these bytes")

// An addition is one call of add.
type addition struct {
	*call
	profile unixfs.Profile
	// in is nil if the files are only hashed.
	in     *safe.Safe
	folder string
	tree   tree
}

// profile refuses the options that would give another CID than Kubo's.
func (c *call) profile() unixfs.Profile {
	p := unixfs.Default(c.number(0, 0, 1, "cid-version") == 1)
	p.RawLeaves = c.flag(p.RawLeaves, "raw-leaves")
	p.Width = int(c.number(int64(p.Width), 2, maxWidth, "max-file-links"))
	if chunker, _ := c.option("chunker", "s"); chunker != "" && chunker != "default" {
		size, err := strconv.Atoi(strings.TrimPrefix(chunker, "size-"))
		if p.ChunkSize = size; err != nil || size < 1 || size > unixfs.MaxChunkSize || !strings.HasPrefix(chunker, "size-") {
			c.reject("chunker is %.40q, but must be from size-1 to size-%d", chunker, unixfs.MaxChunkSize)
		}
	}
	if hash, _ := c.option("hash"); hash != "" && !strings.EqualFold(hash, "sha2-256") {
		c.reject("hash is %.40q, but only sha2-256 is supported", hash)
	}
	for _, name := range []string{"trickle", "t", "inline", "nocopy", "preserve-mode", "preserve-mtime"} {
		if c.flag(false, name) {
			c.reject("the option %s is not supported", name)
		}
	}
	for _, name := range []string{"mode", "mtime", "mtime-nsecs", "to-files", "max-directory-links", "max-hamt-fanout"} {
		if c.options.Get(name) != "" {
			c.reject("the option %s is not supported", name)
		}
	}
	if !c.flag(true, "empty-dirs", "E") {
		c.reject("empty-dirs=false is not supported; leave the empty folders out")
	}
	return p
}

// add publishes nothing until the whole request has arrived, and answers only then.
func (c *call) add() (err error) {
	ctx := c.r.Context()
	a := addition{call: c, profile: c.profile()}
	wrap, pinned, onlyHash := c.flag(false, "wrap-with-directory", "w"), c.flag(true, "pin"), c.flag(false, "only-hash", "n")
	mediaType, parameters, _ := mime.ParseMediaType(c.r.Header.Get(contentType))
	if !strings.HasPrefix(mediaType, "multipart/") || parameters["boundary"] == "" {
		c.reject("the body must be multipart/form-data, with a part for each file")
	}
	if c.err != nil {
		return c.err
	}
	if !onlyHash {
		if a.in, err = c.Library.destination(ctx, c.caller); err != nil {
			return err
		}
		a.folder = c.caller.Prefix + addedFolder + c.Library.now().UTC().Format("20060102-150405-") + strings.ToLower(rand.Text()[:8]) + "/"
	}
	// Left to itself, the parser takes a body that ends between two parts for a whole one.
	body := io.MultiReader(pacedBody{c.r.Body, c.w.control}, strings.NewReader("\r\n"), noMore{})
	if err := a.receive(ctx, multipart.NewReader(body, parameters["boundary"])); err != nil {
		return err
	}
	if err := c.checkKeyHolds(); err != nil {
		return err
	}
	roots, err := a.tree.finish(a.profile, wrap)
	if err != nil {
		return err
	}
	var events []added
	for _, root := range roots {
		if !onlyHash {
			if err := c.Library.publishTree(ctx, c.caller, root, pinned); err != nil {
				return err
			}
		}
		events = append(events, root.events()...)
	}
	c.w.Header().Set("X-Chunked-Output", "1")
	sendJSON(c.w, http.StatusOK, events...)
	return nil
}

func (a *addition) receive(ctx context.Context, parts *multipart.Reader) error {
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // A wrapped one is a body that was cut.
			return nil
		} else if err != nil {
			return cutShort(err)
		}
		mediaType, _, _ := mime.ParseMediaType(part.Header.Get(contentType))
		if mediaType == "application/symlink" {
			return refuse(http.StatusBadRequest, "%.100q is a symbolic link; add what it points at instead", nameOf(part))
		}
		item, err := a.tree.place(nameOf(part), mediaType == "application/x-directory" || mediaType == "multipart/form-data")
		if err == nil && !item.isFolder() {
			err = a.store(ctx, item, part)
		}
		if err != nil {
			return err
		}
	}
}

// nameOf reads a part's path as Kubo does. Part.FileName would drop its folders.
func nameOf(part *multipart.Part) string {
	_, parameters, _ := mime.ParseMediaType(part.Header.Get("Content-Disposition"))
	name := parameters["filename"]
	if unescaped, err := url.QueryUnescape(name); err == nil {
		name = unescaped
	}
	return path.Clean("/" + name)[1:]
}

func cutShort(err error) error {
	return refuse(http.StatusBadRequest, "the multipart body is malformed or was cut, so nothing was published: %.200s", err)
}

// noMore follows a body, whose last boundary the parser must have seen by then.
type noMore struct{}

func (noMore) Read([]byte) (int, error) { return 0, io.ErrUnexpectedEOF }

// A partReader tells the client's faults from the store's.
type partReader struct{ io.Reader }

func (r partReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // Only this one ends a part.
		err = cutShort(err)
	}
	return n, err
}

func (a *addition) store(ctx context.Context, item *item, part *multipart.Part) error {
	var start firstBytes
	file := unixfs.NewFile(a.profile)
	body := io.TeeReader(partReader{part}, io.MultiWriter(file, &start))
	if a.in == nil {
		_, err := io.Copy(io.Discard, body)
		item.root = file.Root()
		return err
	}
	options := safe.PutOptions{Size: -1, Deduplicate: true}
	options.Owner = a.caller.AccountID()
	options.Finish = func(incoming *safe.Object) error {
		if err := a.checkKeyHolds(); err != nil {
			return err
		}
		// As with Kubo, the type that a part claims counts for nothing.
		incoming.Headers = map[string]string{contentType: typeOf(*incoming, start)}
		item.node, item.claim = Node{File: [sha256.Size]byte(incoming.SHA256)}, a.caller.claimOn(Copy{a.in, *incoming})
		return a.checkIsNew(ctx, item.node.File)
	}
	name := a.folder + cmp.Or(item.path, "file-"+strconv.Itoa(a.tree.items))
	if _, err := a.in.Put(ctx, name, body, options); err != nil && !errors.Is(err, errStoredAlready) {
		return err
	}
	item.root = file.Root()
	return nil
}

// checkIsNew keeps repeated adds from piling up names. A damaged copy does not
// count, so adding a file again heals it; nor does one that the user stored and may delete.
func (a *addition) checkIsNew(ctx context.Context, sum address.Hash) error {
	if m := a.in.Manifest(); m.MaxAge > 0 || m.MaxSize > 0 || a.in.Settings().Documents[buckets.Lifecycle] != nil {
		return nil // The older copy may be about to expire.
	}
	within := scope{a.caller.AccountID(), a.in.Name(), a.caller.Prefix + addedFolder}
	for found, err := range a.Library.copiesOf(ctx, sum, within, "") {
		if err != nil {
			return err
		}
		if !found.Object.Latest || !found.Object.Expires.IsZero() {
			continue
		}
		segments, err := a.in.Locate(ctx, found.Object.Name, found.Object.Version)
		if err == nil && !slices.ContainsFunc(segments, func(s replica.SegmentReport) bool { return !s.Whole() }) {
			return errStoredAlready
		}
	}
	return nil
}
