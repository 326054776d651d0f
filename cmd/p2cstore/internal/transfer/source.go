// Package transfer moves files between this machine and a gateway.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// A Source is something to upload.
type Source struct {
	// Path is a file, a pipe or Stdin.
	Path string
	// Name is the name to store it under. Empty means its hash.
	Name string
	// Size is -1 for a stream, which can be read only once.
	Size int64
	// Err says why the source cannot be read.
	Err error

	spool *spool
}

// A Finder turns arguments into sources.
type Finder struct {
	Recursive bool
	// Skip is a folder that is not entered.
	Skip string
	// Skipped is told of each entry that is left out.
	Skipped func(path, why string)
}

// Find lists the sources that one argument names.
func (f Finder) Find(ctx context.Context, argument string) []Source {
	if argument == Stdin {
		return []Source{{Path: Stdin, Size: -1}}
	}
	info, err := os.Stat(argument)
	switch {
	case err != nil:
		return []Source{{Path: argument, Err: bare(err)}}
	case info.Mode().IsRegular():
		return []Source{{Path: argument, Name: filepath.Base(argument), Size: info.Size()}}
	case !info.IsDir():
		return []Source{{Path: argument, Name: filepath.Base(argument), Size: -1}}
	case !f.Recursive:
		return []Source{{Path: argument, Err: errors.New("it is a folder; `p2cstore add -r` stores what is in one")}}
	}
	absolute, err := filepath.Abs(argument)
	if err != nil {
		return []Source{{Path: argument, Err: err}}
	}
	_, name := filepath.Split(absolute)
	return f.walk(ctx, nil, argument, name)
}

func (f Finder) walk(ctx context.Context, sources []Source, dir, name string) []Source {
	if sameFile(dir, f.Skip) {
		f.Skipped(dir, "it is p2cstore's home")
		return sources
	}
	entries, err := os.ReadDir(dir)
	if err == nil {
		err = ctx.Err()
	}
	if err != nil {
		return append(sources, Source{Path: dir, Err: bare(err)})
	}
	for _, entry := range entries {
		file, name := filepath.Join(dir, entry.Name()), path.Join(name, entry.Name())
		if entry.IsDir() {
			sources = f.walk(ctx, sources, file, name)
			continue
		}
		switch info, err := os.Stat(file); {
		case err == nil && info.Mode().IsRegular():
			sources = append(sources, Source{Path: file, Name: name, Size: info.Size()})
		case entry.Type()&fs.ModeSymlink != 0:
			f.Skipped(file, "it is a link that does not lead to a file")
		case err == nil:
			f.Skipped(file, "it is not a regular file")
		default:
			sources = append(sources, Source{Path: file, Err: bare(err)})
		}
	}
	return sources
}

func sameFile(a, b string) bool {
	first, err := os.Stat(a)
	if err != nil {
		return false
	}
	second, err := os.Stat(b)
	return err == nil && os.SameFile(first, second)
}

// bare drops the path from an error, for a message that names it already.
func bare(err error) error {
	var cause *fs.PathError
	if errors.As(err, &cause) {
		return cause.Err
	}
	return err
}

// String names the source in messages.
func (s Source) String() string {
	if s.Path == Stdin {
		return "standard input"
	}
	return fmt.Sprintf("%q", s.Path)
}
