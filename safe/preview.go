package safe

import (
	"context"
	"io"
	"strings"

	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/preview"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

func (s *Safe) wantsPreview(v record.Version) bool {
	return s.group.Load() != nil && !s.Manifest().NoPreviews && len(v.Body.Preview) == 0 && len(v.Info.KeyCheck) == 0 &&
		v.Info.Size <= preview.MaxBytes && strings.HasPrefix(strings.ToLower(v.Info.Attributes.Headers["Content-Type"]), "image/")
}

// addPreview reads a stored image back, so that only one at a time is in memory.
func (s *Safe) addPreview(ctx context.Context, key record.Key) ([]byte, error) {
	previewing := s.store.previewing
	if err := previewing.take(ctx); err != nil {
		return nil, err
	}
	small, err := s.makePreview(ctx, key)
	if previewing.give(); err != nil || small == nil {
		return nil, err
	}
	return small, s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		v, err := tx.Version(ctx, key)
		v.Body.Preview = small
		changes.Name(record.NameChange{Version: &v})
		return changes, err
	})
}

func (s *Safe) makePreview(ctx context.Context, key record.Key) ([]byte, error) {
	r, err := s.Get(ctx, key.Name, GetOptions{Version: key.ID.String()})
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data := make([]byte, r.length)
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, err
	}
	return preview.Of(data), nil
}

// MakesPreviews says whether images get one: that takes a manifest that allows it.
func (s *Safe) MakesPreviews() bool { return s.group.Load() != nil && !s.Manifest().NoPreviews }
