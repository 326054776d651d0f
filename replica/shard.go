package replica

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/pos"
)

var errWrongBytes = pos.ErrWrong

// readShard returns length checked bytes of a shard in a pooled buffer. The
// range must be whole leaves.
func (s *Store) readShard(ctx context.Context, m *backendView, shard HeldShard, offset, length int64) ([]byte, error) {
	buffer := s.buffers.Get(length)
	if m.Kind != kindLocal && ctx.Value(pastCache{}) == nil && s.readCached(shard, offset, buffer) {
		return buffer, nil
	}
	if m.backend == nil || !m.online() && !errors.Is(m.problem, errNoMarker) {
		return nil, &offlineError{m.Name, m.problem}
	}
	trailer, err := s.readChecked(ctx, m.backend, shard, offset, buffer)
	if err != nil {
		return nil, err // The buffer is dropped: an abandoned call may yet write to it.
	}
	if m.Kind != kindLocal {
		name := hex.EncodeToString(shard.Root[:])
		s.cache.Write(name, shard.BlobSize(), offset, buffer)
		s.cache.Write(name, shard.BlobSize(), shard.Size, trailer)
	}
	return buffer, nil
}

func (s *Store) readChecked(ctx context.Context, b *attached, shard HeldShard, offset int64, dst []byte) (pos.Trailer, error) {
	if int64(len(dst)) == shard.Size { // The whole shard is its own proof.
		if err := b.Get(ctx, shard.blobName(), 0, dst); err != nil {
			return nil, err
		}
		root, trailer := pos.Build(dst)
		if root != shard.Root {
			return nil, wrongBytes(b)
		}
		return trailer, nil
	}
	trailer, known := s.trailers.Get(shard.Root)
	fetched := make(chan error, 1)
	if known {
		fetched <- nil
	} else {
		go func() {
			var err error
			trailer, err = s.readTrailer(ctx, b, shard)
			fetched <- err
		}()
	}
	if err := errors.Join(b.Get(ctx, shard.blobName(), offset, dst), <-fetched); err != nil {
		return nil, err
	}
	if trailer.VerifyLeaves(offset, dst) != nil {
		return nil, wrongBytes(b)
	}
	return trailer, nil
}

func (s *Store) readTrailer(ctx context.Context, b *attached, shard HeldShard) (pos.Trailer, error) {
	trailer := make(pos.Trailer, pos.TrailerSize(shard.Size))
	if err := b.Get(ctx, shard.blobName(), shard.Size, trailer); err != nil {
		return nil, err
	}
	if trailer.Verify(shard.Root, shard.Size) != nil {
		return nil, wrongBytes(b)
	}
	s.trailers.Add(shard.Root, trailer)
	return trailer, nil
}

func (s *Store) readCached(shard HeldShard, offset int64, dst []byte) bool {
	name := hex.EncodeToString(shard.Root[:])
	trailer, known := s.trailers.Get(shard.Root)
	if !known {
		trailer = make(pos.Trailer, pos.TrailerSize(shard.Size))
		if !s.cache.Read(name, shard.Size, trailer) || trailer.Verify(shard.Root, shard.Size) != nil {
			return false
		}
	}
	return s.cache.Read(name, offset, dst) && trailer.VerifyLeaves(offset, dst) == nil
}

// scrubShard reads a whole blob from its backend, trailer and all.
func (s *Store) scrubShard(ctx context.Context, m *backendView, shard HeldShard) error {
	if !m.online() {
		return &offlineError{m.Name, m.problem}
	}
	blob := s.buffers.Get(shard.BlobSize())
	if err := m.backend.Get(ctx, shard.blobName(), 0, blob); err != nil {
		return err
	}
	defer s.buffers.Put(blob)
	if root, trailer := pos.Build(blob[:shard.Size]); root != shard.Root || !bytes.Equal(trailer, blob[shard.Size:]) {
		return wrongBytes(m.backend)
	}
	return nil
}

// statShard checks that a blob is there at its size.
func statShard(ctx context.Context, m *backendView, shard HeldShard) error {
	if !m.online() {
		return &offlineError{m.Name, m.problem}
	}
	info, err := m.backend.Stat(ctx, shard.blobName())
	if err == nil && info.Size != shard.BlobSize() {
		return wrongBytes(m.backend)
	}
	return err
}

func wrongBytes(b *attached) error { return fmt.Errorf("backend %q: %w", b.Name, errWrongBytes) }

// blame queues shards for repair and counts them against their backend. It
// returns how many stand: a shard that we deleted meanwhile is nobody's fault.
func (s *Store) blame(ctx context.Context, fault Fault, shards ...HeldShard) int {
	if fault == faultNone || len(shards) == 0 {
		return 0
	}
	stand, err := s.catalog.SetFault(ctx, fault, shards...)
	if err != nil {
		s.log.Warn("a bad shard could not be recorded", "error", err)
		return len(shards)
	}
	if i := slices.IndexFunc(shards, func(shard HeldShard) bool { return shard.Fault == faultNone }); stand > 0 && i >= 0 {
		first := shards[i]
		s.log.Warn("shards are missing or damaged", "backend", s.view().backend(first.Backend).Name, "count", stand, "first", first.blobName())
		s.judge(first.Backend, false)
		s.countFaults(first.Backend, int64(stand))
		s.signal()
	}
	return stand
}
