package safe

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// DeleteOptions choose what to delete.
type DeleteOptions struct {
	// Version removes that version for good. Without it the object is removed,
	// or in a safe with versioning hidden behind a delete marker.
	Version          string
	BypassGovernance bool
	Owner            string // of the marker
	// If is a Condition on the named version or else the latest, even a marker.
	If func(target *Object) error
	// IfReplaced is a Condition on each version that goes though it is not the
	// target: one that the marker replaces, or another member's older one.
	IfReplaced Condition
}

// Delete returns the marker that it made or the version that it removed. If
// there was nothing to do, that is the zero Object.
func (s *Safe) Delete(ctx context.Context, name string, o DeleteOptions) (Object, error) {
	if err := checkName(name); err != nil {
		return Object{}, err
	}
	s.store.noteRequest()
	var result Object
	err := s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		found, latest, err := lookup(ctx, tx.View, name, o.Version)
		var target *Object
		if err == nil {
			result = s.object(found, latest)
			target = &result
		} else if !errors.Is(err, ErrNotFound) {
			return changes, err
		}
		if o.If != nil {
			if err := o.If(target); err != nil {
				return changes, err
			}
		}
		if target != nil || s.Manifest().AppendOnly {
			if err := s.mayDelete(found); err != nil {
				return changes, err
			}
		}
		settings, err := s.settingsIn(ctx, tx)
		if err != nil {
			return changes, err
		}
		if o.Version == "" && settings.Versioning != Unversioned {
			marker := record.Version{Key: record.Key{Name: name}, Lane: s.laneID, Info: record.Info{DeleteMarker: true, Attributes: Attributes{Owner: o.Owner}}}
			err := s.addVersion(ctx, tx, &marker, o.IfReplaced, &changes)
			result = s.object(marker, true)
			return changes, err
		}
		if target == nil {
			return changes, nil
		}
		changes.Name(s.removal(found))
		if o.Version == "" && s.group.Load() != nil {
			if err := s.removeOlder(ctx, tx, found.Key, o.IfReplaced, &changes); err != nil {
				return changes, err
			}
		}
		return changes, checkUnlocked(result.Attributes, s.store.now(), o.BypassGovernance)
	})
	if err != nil {
		return Object{}, err
	}
	return result, nil
}

// removeOlder keeps other members' versions of a name from taking the place of a deleted one, as far as this owner may.
func (s *Safe) removeOlder(ctx context.Context, tx *journal.Tx, latest record.Key, condition Condition, changes *record.Changes) error {
	var older []record.Version
	err := tx.ScanVersions(ctx, index.Span{From: latest.Name, To: latest.Name + "\x00", After: &latest.ID}, func(v record.Version) error {
		if s.mayDelete(v) == nil {
			older = append(older, v)
			changes.Name(s.removal(v))
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.eachObject(ctx, tx.View, older, condition)
}
