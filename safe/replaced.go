package safe

import (
	"context"
	"slices"

	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Replaced returns the versions that a Put of a name would remove now. In a shared safe that can be several.
func (s *Safe) Replaced(ctx context.Context, name string) ([]Object, error) {
	return readTogether(ctx, s, func(v index.View) (objects []Object, _ error) {
		replaced, err := s.replacedIn(ctx, v, s.Settings(), name)
		if err != nil {
			return nil, err
		}
		err = s.eachObject(ctx, v, replaced, func(o *Object) error {
			objects = append(objects, *o)
			return nil
		})
		return objects, err
	})
}

// replacedIn returns the versions that a new one ends. Those that this owner may not delete stay, as older versions.
func (s *Safe) replacedIn(ctx context.Context, v index.View, settings Settings, name string) ([]record.Version, error) {
	if settings.Versioning == VersioningEnabled {
		return nil, nil
	}
	nulls, err := v.NullVersions(ctx, name)
	return slices.DeleteFunc(nulls, func(old record.Version) bool { return s.mayDelete(old) != nil }), err
}

// eachObject shows a condition, if there is one, those versions of one name that are no delete markers.
func (s *Safe) eachObject(ctx context.Context, v index.View, versions []record.Version, condition Condition) error {
	if condition == nil || len(versions) == 0 {
		return nil
	}
	newest, err := v.LatestID(ctx, versions[0].Key.Name)
	for _, version := range versions {
		if err == nil && !version.Info.DeleteMarker {
			o := s.object(version, version.Key.ID == newest)
			err = condition(&o)
		}
	}
	return err
}
