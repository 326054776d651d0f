package index

import (
	"context"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Dump hands over changes that build the lane's present state from nothing.
func (v View) Dump(ctx context.Context, place func(record.PlacementChange) error, name func(record.NameChange) error) error {
	if err := v.dumpPlacement(ctx, place); err != nil {
		return err
	}
	settings, err := v.Settings(ctx)
	if err == nil {
		err = name(record.NameChange{Settings: &settings.Settings})
	}
	if err == nil && settings.Deleted {
		err = name(record.NameChange{DeleteSafe: true})
	}
	if err == nil {
		err = scan(ctx, v, scanRecord[record.Note], func(n record.Note) error { return name(record.NameChange{Note: &n}) },
			"SELECT record FROM notes WHERE safe = ?", v.safe[:])
	}
	if err == nil {
		err = scan(ctx, v, scanRecord[record.Upload], func(u record.Upload) error { return name(record.NameChange{Upload: &u}) },
			"SELECT record FROM uploads WHERE safe = ?", v.safe[:])
	}
	if err == nil {
		err = scan(ctx, v, scanRecord[record.Part], func(p record.Part) error { return name(record.NameChange{Part: &p}) },
			"SELECT record FROM parts WHERE safe = ?", v.safe[:])
	}
	if err == nil {
		err = scan(ctx, v, scanKey, func(key record.Key) error { return name(record.NameChange{Tombstone: &key}) },
			"SELECT name, id FROM tombstones WHERE safe = ? AND lane = ?", v.lane.names(), v.lane.column())
	}
	for _, place := range [][]byte{v.lane.names(), v.lane.hidden()} {
		if err == nil {
			err = scan(ctx, v, v.scanVersion, func(version record.Version) error { return name(record.NameChange{Version: &version}) },
				selectVersion+"AND lane = ? ORDER BY name, id DESC", place, v.lane.column())
		}
	}
	return err
}

func (v View) dumpPlacement(ctx context.Context, place func(record.PlacementChange) error) error {
	mirrors, err := v.Mirrors(ctx)
	if err == nil {
		err = place(record.PlacementChange{Mirrors: &mirrors})
	}
	if err == nil {
		err = scan(ctx, v, scanRecord[record.Cutoff], func(p record.Cutoff) error { return place(record.PlacementChange{Cutoff: &p}) },
			"SELECT record FROM pins WHERE safe = ?", v.safe[:])
	}
	if err == nil {
		err = scan(ctx, v, scanSegment, func(s Segment) error {
			if err := place(record.PlacementChange{Segment: &s.Segment}); err != nil || s.Condemned == 0 {
				return err
			}
			return place(record.PlacementChange{Condemn: &record.Condemnation{Segment: s.ID, At: s.Condemned}})
		}, "SELECT "+segmentColumns+" FROM segments WHERE safe = ? ORDER BY id", v.safe[:])
	}
	if err != nil {
		return err
	}

	var content *record.Content
	flush := func() error {
		if content == nil {
			return nil
		}
		return place(record.PlacementChange{Content: content})
	}
	err = scan(ctx, v, scanContentExtent, func(p ContentExtent) (err error) {
		if p.Position == 0 {
			err, content = flush(), &record.Content{ID: p.Content}
		}
		content.Extents = append(content.Extents, p.Extent)
		return err
	}, selectPiece+"WHERE safe = ? ORDER BY content, position", v.safe[:])
	if err != nil {
		return err
	}
	return flush()
}
