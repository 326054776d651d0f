package driver

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

// TempFolder is the folder under a root where puts are staged. No blob name
// has a dot, so listings never show it.
const TempFolder = ".tmp"

const tempPrefix = "put-"

// TempName returns a new name for a put to be staged under, in TempFolder or a folder of that.
func TempName(folder string) string {
	return folder + "/" + tempPrefix + strings.ToLower(rand.Text())
}

// A Tree is a backend that keeps blobs as files in folders. Its paths are
// relative to the root, which is "".
type Tree interface {
	// ReadFolder visits all that is directly in a folder. It answers
	// backends.ErrNotFound if there is no such folder.
	ReadFolder(ctx context.Context, folder string, visit func(fs.DirEntry) error) error
	// Remove removes a file, if it is there.
	Remove(ctx context.Context, file string) error
}

// A LinkedTree is a Tree that can hold symbolic links.
type LinkedTree interface {
	// Follow describes what a link points to.
	Follow(ctx context.Context, link string) (fs.FileInfo, error)
	// IsLink answers backends.ErrNotFound if nothing has that name.
	IsLink(ctx context.Context, name string) (bool, error)
}

// ConfirmAbsent passes err on, unless it is backends.ErrNotFound only because
// folder, or one above it, is a dangling link. That may stand for an unplugged
// disk, and says nothing of what is on it.
func ConfirmAbsent(ctx context.Context, tree LinkedTree, folder string, err error) error {
	if !errors.Is(err, backends.ErrNotFound) {
		return err
	}
	for ; folder != "" && folder != "."; folder = path.Dir(folder) {
		isLink, failure := tree.IsLink(ctx, folder)
		if errors.Is(failure, backends.ErrNotFound) {
			continue
		}
		if isLink {
			_, failure = tree.Follow(ctx, folder)
		}
		return cmp.Or(Fail(ctx, "reach", folder, failure), err)
	}
	return err
}

// List implements Backend.List, reading only the folders that prefix needs.
func List(ctx context.Context, tree Tree, prefix string, visit func(backends.Info) error) error {
	if err := CheckList(ctx, prefix); err != nil {
		return err
	}
	start, _ := path.Split(prefix)
	start = strings.TrimSuffix(start, "/")
	pending := []string{start}
	for len(pending) > 0 {
		folder := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		found, err := eachEntry(ctx, tree, folder, func(entry fs.DirEntry) error {
			name := strings.TrimPrefix(folder+"/"+entry.Name(), "/")
			if !strings.HasPrefix(name, prefix) || !IsBlobName(name) {
				return nil
			}
			// List must see all that Get can. A dangling link may stand for a folder on
			// an unplugged disk, so it fails. The limit on a name's length ends a loop.
			if linked, ok := tree.(LinkedTree); ok && entry.Type()&fs.ModeSymlink != 0 {
				target, err := linked.Follow(ctx, name)
				if err != nil {
					return Fail(ctx, "follow the link", name, err)
				}
				entry = fs.FileInfoToDirEntry(target)
			}
			if entry.IsDir() {
				pending = append(pending, name)
				return nil
			}
			info, err := regularFile(entry)
			if info == nil {
				return err
			}
			return visit(backends.Info{Name: name, Size: info.Size()})
		})
		if err != nil {
			return err
		}
		if !found && folder != start {
			// No driver removes a folder that holds blobs, so the disk or the server has gone.
			return fmt.Errorf("list %s: the folder vanished while it was being listed", folder)
		}
		if linked, ok := tree.(LinkedTree); ok && !found {
			if err := ConfirmAbsent(ctx, linked, start, backends.ErrNotFound); !errors.Is(err, backends.ErrNotFound) {
				return err
			}
		}
	}
	return nil
}

// IsBlobName tells our blobs from what strangers keep in the same place.
func IsBlobName(name string) bool { return backends.CheckName(name) == nil }

// Tidy implements Tidier.Tidy for one folder. It only removes what TempName could have named.
func Tidy(ctx context.Context, tree Tree, folder string, age time.Duration) error {
	var stale []string
	_, err := eachEntry(ctx, tree, folder, func(entry fs.DirEntry) error {
		if !strings.HasPrefix(entry.Name(), tempPrefix) || !IsBlobName(entry.Name()) {
			return nil
		}
		info, err := regularFile(entry)
		// A server that gives no time must not make a put in progress look old.
		if info != nil && info.ModTime().Unix() > 0 && time.Since(info.ModTime()) > age {
			stale = append(stale, folder+"/"+entry.Name())
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, file := range stale {
		if err := errors.Join(ctx.Err(), tree.Remove(ctx, file)); err != nil {
			return err
		}
		backends.Progress(ctx)
	}
	return nil
}

// eachEntry reads a folder, and reports whether there is one. An error from
// visit is never taken for a missing folder.
func eachEntry(ctx context.Context, tree Tree, folder string, visit func(fs.DirEntry) error) (found bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	opened := false
	err = tree.ReadFolder(ctx, folder, func(entry fs.DirEntry) error {
		opened = true
		if err := ctx.Err(); err != nil {
			return err
		}
		return visit(entry)
	})
	backends.Progress(ctx)
	if !opened && errors.Is(err, backends.ErrNotFound) {
		return false, nil
	}
	return true, err
}

// regularFile describes entry, or returns nil if it is no regular file or has
// been deleted since its folder was read.
func regularFile(entry fs.DirEntry) (fs.FileInfo, error) {
	info, err := entry.Info()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil || !info.Mode().IsRegular() {
		return nil, err
	}
	return info, nil
}
