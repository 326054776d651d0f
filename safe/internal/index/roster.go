package index

import (
	"context"
)

// Roster returns the sealed events of the safe's membership.
func (v View) Roster(ctx context.Context) ([][]byte, error) {
	return all(ctx, v.conn, scanValue[[]byte], "SELECT event FROM roster WHERE safe = ?", v.safe[:])
}

// AddToRoster keeps a sealed event. Wipe leaves it.
func (tx *Tx) AddToRoster(ctx context.Context, hash [32]byte, event []byte) error {
	tx.revised = true
	return tx.exec(ctx, "INSERT INTO roster VALUES (?, ?, ?) ON CONFLICT DO NOTHING", tx.safe[:], hash[:], event)
}
