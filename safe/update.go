package safe

import (
	"context"
	"fmt"

	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// UpdateOptions choose the version to change.
type UpdateOptions struct {
	Version          string // "" is the latest
	BypassGovernance bool
}

// Update changes a version's Attributes in place, but for its StorageClass.
// change runs inside the commit, like a Condition.
func (s *Safe) Update(ctx context.Context, name string, o UpdateOptions, change func(*Object) error) (Object, error) {
	s.store.noteRequest()
	var object Object
	err := s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		v, latest, err := lookup(ctx, tx.View, name, o.Version)
		if err != nil {
			return changes, err
		}
		if s.Manifest().AppendOnly {
			return changes, errAppendOnly
		}
		if !s.owns(v) {
			return changes, fmt.Errorf("%w: only the member who added a version can change it", ErrForbidden)
		}
		was := v.Info.Attributes
		object = s.object(v, latest)
		if err := change(&object); err != nil {
			return changes, err
		}
		if v.Info.DeleteMarker {
			return changes, ErrNotFound
		}
		v.Info.Attributes = object.Attributes
		v.Info.Attributes.StorageClass = was.StorageClass // Another would have to move the content.
		object = s.object(v, latest)
		changes.Name(record.NameChange{Version: &v})
		return changes, checkRetentionKept(was.Retention, object.Retention, s.store.now(), o.BypassGovernance)
	})
	if err != nil {
		return Object{}, err
	}
	return object, nil
}
