package lending

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"math"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	idLength = 32
	// A name that is too long to go behind its owner's folder is stored under its
	// hash, and spelled out in a header of this size in front of the blob.
	headerSize = backends.MaxNameLength
	// longBatch is how many long names a listing holds in memory.
	longBatch = 1024
)

var errBatchFull = errors.New("batch is full")

// A View is the Backend that holds one owner's blobs.
type View struct {
	store      *Store
	id         string
	folder     string
	longFolder string
}

// View returns owner's part of the store.
func (s *Store) View(owner string) View {
	id := idOf(owner)
	return View{store: s, id: id, folder: id + "/", longFolder: id + "-long/"}
}

// idOf names an owner's account and folder.
func idOf(owner string) string { return digest(owner)[:idLength] }

// accountOf returns the id of the account that a stored blob counts for, which
// is empty for a stray file.
func accountOf(stored string) string {
	folder, _, _ := strings.Cut(stored, "/")
	if id := strings.TrimSuffix(folder, "-long"); len(id) == idLength && folder != stored {
		return id
	}
	return ""
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// locate returns where name is stored, and how many bytes come before its own.
func (v View) locate(name string) (stored string, header int64, err error) {
	if err := backends.CheckName(name); err != nil {
		return "", 0, err
	}
	if len(v.folder)+len(name) <= backends.MaxNameLength {
		return v.folder + name, 0, nil
	}
	return v.longFolder + digest(name), headerSize, nil
}

// receive stores a blob of the given size. It calls receive for the bytes only once it
// has room for them, and asks guard last of all, when nothing else can change the name.
func (v View) receive(ctx context.Context, name string, size int64, receive func() (backends.Blob, error), guard func(context.Context) error) error {
	stored, header, err := v.locate(name)
	if err != nil {
		return err
	}
	return v.store.put(ctx, stored, header+size, func() (backends.Blob, error) {
		blob, err := receive()
		front := make([]byte, header)
		copy(front, name)
		return append(backends.Blob{front}, blob...), err
	}, guard)
}

// Put implements backends.Backend.
func (v View) Put(ctx context.Context, name string, blob backends.Blob) error {
	return v.receive(ctx, name, blob.Size(), func() (backends.Blob, error) { return blob, nil }, unguarded)
}

// Get implements backends.Backend.
func (v View) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	stored, header, err := v.locate(name)
	if err != nil {
		return err
	}
	if offset < 0 {
		return errors.New("negative offset")
	}
	// Any offset that large is past the end, and the cap keeps sums from wrapping.
	return v.store.backend.Get(ctx, stored, header+min(offset, math.MaxInt32), dst)
}

// Stat implements backends.Backend.
func (v View) Stat(ctx context.Context, name string) (backends.Info, error) {
	stored, header, err := v.locate(name)
	if err != nil {
		return backends.Info{}, err
	}
	info, err := v.store.backend.Stat(ctx, stored)
	if err != nil {
		return backends.Info{}, err
	}
	return backends.Info{Name: name, Size: max(info.Size-header, 0)}, nil
}

// Delete implements backends.Backend.
func (v View) Delete(ctx context.Context, name string) error {
	stored, _, err := v.locate(name)
	if err != nil {
		return err
	}
	return v.store.delete(ctx, stored)
}

// List implements backends.Backend.
func (v View) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	if err := backends.CheckPrefix(prefix); err != nil {
		return err
	}
	if len(v.folder)+len(prefix) <= backends.MaxNameLength {
		err := v.store.backend.List(ctx, v.folder+prefix, func(info backends.Info) error {
			return visit(backends.Info{Name: strings.TrimPrefix(info.Name, v.folder), Size: info.Size})
		})
		if err != nil {
			return err
		}
	}
	return v.listLong(ctx, v.longFolder, prefix, visit)
}

// listLong reads headers between listings, since a visit may not call the
// backend. It splits a group of hashes that is too large to hold.
func (v View) listLong(ctx context.Context, group, prefix string, visit func(backends.Info) error) error {
	var batch []backends.Info
	err := v.store.backend.List(ctx, group, func(info backends.Info) error {
		if batch = append(batch, info); len(batch) > longBatch {
			return errBatchFull
		}
		return nil
	})
	if errors.Is(err, errBatchFull) {
		for _, digit := range "0123456789abcdef" {
			if err := v.listLong(ctx, group+string(digit), prefix, visit); err != nil {
				return err
			}
		}
		return nil
	} else if err != nil {
		return err
	}
	for _, info := range batch {
		header := make([]byte, headerSize)
		err := v.store.backend.Get(ctx, info.Name, 0, header)
		if errors.Is(err, backends.ErrNotFound) {
			continue // Deleted meanwhile.
		}
		name := string(bytes.TrimRight(header, "\x00"))
		if errors.Is(err, backends.ErrShortBlob) || err == nil && v.longFolder+digest(name) != info.Name {
			return errors.New("the name inside " + info.Name + " is damaged; delete that file")
		}
		if err == nil && strings.HasPrefix(name, prefix) {
			err = visit(backends.Info{Name: name, Size: info.Size - headerSize})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func unguarded(context.Context) error { return nil }
