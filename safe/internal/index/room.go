package index

import (
	"context"
	"fmt"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	// New data is refused below this much free space, so that deleting still works.
	reserve = 2 << 20
	// Below this, the write-ahead log is folded in often and so kept short.
	tightRoom = 128 << 20
	// No disk fills that much in so short a time, so it is not asked for every write.
	plentyOfRoom = 2 << 30
	trustRoomFor = 100 * time.Millisecond
)

var errFull = fmt.Errorf("%w: the disk of the gateway's home is full: %w", replica.ErrUnavailable, backends.ErrFull)

func (db *DB) roomBelow(ctx context.Context, bytes int64) bool {
	if db.disk == nil || time.Since(time.Unix(0, db.roomyAt.Load())).Abs() < trustRoomFor {
		return false
	}
	free, err := db.disk.FreeSpace(ctx)
	if err == nil && free > plentyOfRoom {
		db.roomyAt.Store(time.Now().UnixNano())
	}
	return err == nil && free < bytes
}

// CheckRoom refuses new data while the index's disk is nearly full.
func (db *DB) CheckRoom(ctx context.Context) error {
	if db.roomBelow(ctx, reserve) {
		return errFull
	}
	return nil
}

// fitWAL is for the holder of the writer to call.
func (db *DB) fitWAL(ctx context.Context, writer *conn) error {
	pages := 4000
	if db.roomBelow(ctx, tightRoom) {
		pages = 16
	}
	if db.disk == nil || pages == db.walPages {
		return nil
	}
	db.walPages = pages
	return writer.exec(ctx, fmt.Sprintf("PRAGMA wal_autocheckpoint = %d", pages))
}
