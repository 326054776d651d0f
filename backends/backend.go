// Package backends defines a place that keeps whole blobs, and the
// wrappers that make any such place dependable. Its subpackages are the
// drivers, which only move bytes.
package backends

import (
	"context"
	"errors"
	"time"
)

// MaxBlobSize is the largest blob that a Backend must accept.
const MaxBlobSize = 64 << 20

// Errors that callers tell apart with errors.Is. Any other error means that
// the backend could not be asked, and says nothing about the blob.
var (
	// ErrNotFound means that the backend answered, and has no such blob.
	ErrNotFound = errors.New("no such blob")
	// ErrShortBlob means that the blob exists but ends before the range does.
	ErrShortBlob = errors.New("blob is shorter than the range asked for")
	// ErrFull means that the backend has no room, or that its quota is used up.
	ErrFull = errors.New("no space left")
	// ErrRefused means that asking again will not help until someone mends a
	// setting: wrong credentials, an unknown host key, a missing bucket.
	ErrRefused = errors.New("refused")
	// ErrStalled means that a call was given up because no bytes moved.
	ErrStalled = errors.New("stalled")
	// ErrBadName means that a name or prefix breaks the rules of CheckName.
	ErrBadName = errors.New("bad blob name")
)

// A Backend keeps blobs under names. It is safe for concurrent use, connects
// on demand, and connects again after a failure.
//
// A call that succeeds is done with the caller's buffers. A call that ends in
// ErrStalled or a context error may have left a system call behind that still
// uses them, so they must be dropped and not reused.
type Backend interface {
	// Put stores a whole blob. It is atomic, and durable on return. A blob of
	// the same name is replaced.
	Put(ctx context.Context, name string, blob Blob) error
	// Get fills dst with the blob's bytes from offset on, or fails.
	Get(ctx context.Context, name string, offset int64, dst []byte) error
	// Stat describes one blob.
	Stat(ctx context.Context, name string) (Info, error)
	// List visits each blob whose name starts with prefix, at any depth and in
	// any order, until visit fails. It returns nil only if the listing was
	// whole. A prefix that nothing has is an empty listing. A visit must not
	// call the same Backend.
	List(ctx context.Context, prefix string, visit func(Info) error) error
	// Delete removes a blob. Deleting one that is not there succeeds.
	Delete(ctx context.Context, name string) error
}

// Info describes a stored blob.
type Info struct {
	Name string
	Size int64
}

// A SpaceReporter is a Backend that may know how much more it can take.
type SpaceReporter interface {
	// FreeSpace returns the bytes left, or errors.ErrUnsupported.
	FreeSpace(ctx context.Context) (int64, error)
}

// A Tidier is a Backend whose interrupted puts can leave temporary files,
// which List never shows.
type Tidier interface {
	// Tidy removes the temporary files that were last written more than age
	// ago, or returns errors.ErrUnsupported.
	Tidy(ctx context.Context, age time.Duration) error
}

// A Prover is a Backend that can answer a storage challenge in one round trip.
// Challenge and proof are opaque here; package pos encodes them.
type Prover interface {
	// Prove returns the proof, or errors.ErrUnsupported.
	Prove(ctx context.Context, challenge []byte) ([]byte, error)
}
