package index

import (
	"context"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Versions of new names go in this many at a time, which spares a recovery two round trips for each.
const bulkRows = 32

// putFirstVersions applies changes that are all the first version of a name. If
// they are anything else it does nothing, and says so.
func (tx *Tx) putFirstVersions(ctx context.Context, changes []record.NameChange) (done bool, _ error) {
	names, distinct := []any{tx.lane.names()}, map[string]bool{}
	for _, change := range changes {
		if change.Version == nil || distinct[change.Version.Key.Name] || tx.lane.Shared {
			return false, nil
		}
		names, distinct[change.Version.Key.Name] = append(names, blob(change.Version.Key.Name)), true
	}
	// Not IN, for which PostgreSQL may plan to go through the whole safe.
	query := "SELECT 1 WHERE 0 = 1"
	for i := range changes {
		query += " OR EXISTS (SELECT 1 FROM versions WHERE safe = ?1 AND name = ?" + strconv.Itoa(i+2) + ")"
	}
	known, err := tx.exists(ctx, query, names...)
	if err != nil || known {
		return false, err
	}
	var rows []any
	for _, change := range changes {
		rows = append(rows, tx.versionRow(*change.Version, tx.lane.names(), true)...)
	}
	err = tx.exec(ctx, insertVersion+strings.Repeat(", "+versionMarks, len(changes)-1), rows...)
	for i := 0; i < len(changes) && err == nil; i++ {
		err = tx.addRefs(ctx, Ref{changes[i].Version.Key, 0}, changes[i].Version.Body.Slices)
	}
	return true, err
}

func (tx *Tx) applyNames(ctx context.Context, changes []record.NameChange) error {
	if len(changes) == bulkRows {
		if done, err := tx.putFirstVersions(ctx, changes); done || err != nil {
			return err
		}
	}
	for _, change := range changes {
		if err := tx.applyName(ctx, change); err != nil {
			return err
		}
	}
	return nil
}
