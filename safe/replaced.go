package safe

import (
	"context"

	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Replaced returns the versions that a Put of a name would remove now. In a shared safe that can be several.
func (s *Safe) Replaced(ctx context.Context, name string) ([]Object, error) {
	return readTogether(ctx, s, func(v index.View) ([]Object, error) { return s.replacedIn(ctx, v, s.Settings(), name) })
}

func (s *Safe) replacedIn(ctx context.Context, v index.View, settings Settings, name string) (replaced []Object, _ error) {
	if settings.Versioning == VersioningEnabled {
		return nil, nil
	}
	nulls, err := v.NullVersions(ctx, name)
	if err != nil || len(nulls) == 0 {
		return nil, err
	}
	newest, err := v.LatestID(ctx, name)
	for _, old := range nulls {
		if !old.Info.DeleteMarker && s.mayDelete(old) == nil {
			replaced = append(replaced, s.object(old, old.Key.ID == newest))
		}
	}
	return replaced, err
}

// checkReplaced returns a decision that changes nothing, or nil if there is no condition.
func (s *Safe) checkReplaced(ctx context.Context, name string, condition Condition) journal.Decision {
	if condition == nil {
		return nil
	}
	return func(tx *journal.Tx) (none record.Changes, _ error) {
		settings, err := s.settingsIn(ctx, tx)
		if err != nil {
			return none, err
		}
		replaced, err := s.replacedIn(ctx, tx.View, settings, name)
		for i := 0; i < len(replaced) && err == nil; i++ {
			err = condition(&replaced[i])
		}
		return none, err
	}
}
