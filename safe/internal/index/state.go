package index

import (
	"context"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const (
	keyMirrors  = "mirrors"
	keySettings = "settings"
)

// Load returns a small value of the safe's, or the zero value if none was saved.
func Load[T any](ctx context.Context, v View, key string) (T, error) {
	value, err := one(ctx, v.conn, scanRecord[T], "SELECT value FROM state WHERE safe = ? AND key = ?", v.safe[:], key)
	return value, ignoreNone(err)
}

// Save keeps a small value of the safe's.
func Save[T any](ctx context.Context, tx *Tx, key string, value T) error {
	return tx.exec(ctx, "INSERT INTO state VALUES (?, ?, ?) ON CONFLICT (safe, key) DO UPDATE SET value = excluded.value",
		tx.safe[:], key, record.Encode(value))
}

// Mirrors returns the log's mirror set.
func (v View) Mirrors(ctx context.Context) (replica.MirrorSet, error) {
	return Load[replica.MirrorSet](ctx, v, keyMirrors)
}

// Settings are a safe's settings, and whether it still exists.
type Settings struct {
	Settings record.Settings
	Deleted  bool
}

// Settings returns the safe's settings.
func (v View) Settings(ctx context.Context) (Settings, error) {
	return Load[Settings](ctx, v, keySettings)
}

// Settings reads them once for all the changes of a transaction.
func (tx *Tx) Settings(ctx context.Context) (Settings, error) {
	if tx.settings == nil {
		settings, err := tx.View.Settings(ctx)
		if err != nil {
			return settings, err
		}
		tx.settings = &settings
	}
	return *tx.settings, nil
}

func (tx *Tx) changeSettings(ctx context.Context, change func(*Settings)) error {
	if _, err := tx.Settings(ctx); err != nil {
		return err
	}
	tx.Obsolete += int64(len(record.Encode(tx.settings)))
	change(tx.settings)
	tx.revised = true
	encode(tx, tx.settings)
	return Save(ctx, tx, keySettings, tx.settings)
}

// Cutoffs returns where the lane's former writers were stopped.
func (v View) Cutoffs(ctx context.Context) ([]record.Cutoff, error) {
	return all(ctx, v.conn, scanRecord[record.Cutoff], "SELECT record FROM pins WHERE safe = ?", v.safe[:])
}
