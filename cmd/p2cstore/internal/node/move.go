package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// Moved is what MoveIndex did.
type Moved struct {
	From  string `json:"from"`
	To    string `json:"to"`
	Safes int    `json:"safes"`
}

// A tally is how much of the logs an index has.
type tally struct {
	entries uint64
	status  safe.Status
}

type mover struct {
	settings Settings
	logger   *slog.Logger
}

// MoveIndex builds an index from the logs, and switches the home to it once it
// has all that the old one has. The caller holds the lock.
func MoveIndex(ctx context.Context, settings Settings, to config.Index, logger *slog.Logger) (Moved, error) {
	known, err := settings.Home.Index()
	if err != nil {
		return Moved{}, err
	}
	if known.Location == "" || !settings.State.HasLog {
		return Moved{}, fmt.Errorf("the home %s has no index to move; `serve --index URL` starts one, and `recover --index URL` rebuilds one", settings.Home)
	}
	from := known
	if settings.Index.Location == known.Location {
		from = settings.Index // It may have the password.
	}
	settings.moving = true
	m := mover{settings, logger}
	built, err := m.build(ctx, from, to)
	if err == nil {
		err = m.switchTo(ctx, known, to)
	}
	if err != nil {
		err = fmt.Errorf("%w\nThe index is still %v", err, known)
	}
	// Whichever way it went, a home on PostgreSQL keeps no index of its own to go stale.
	if now, readErr := settings.Home.Index(); readErr == nil && now.Shared() {
		err = errors.Join(err, settings.Home.DiscardSQLite())
	}
	return Moved{From: from.Location, To: to.Location, Safes: built.status.Safes}, err
}

func (m mover) build(ctx context.Context, from, to config.Index) (built tally, err error) {
	old, err := m.catchUp(ctx, from)
	if err != nil || from.Location == to.Location {
		return old, err
	}
	if to.Shared() && slices.ContainsFunc(old.status.Backends, func(b replica.BackendStatus) bool {
		return b.Location == m.settings.Home.FallbackDir() && !b.Drained
	}) {
		return built, badSetting("the folder %s holds data, and other gateways could not reach it; give `p2cstore serve` other backends, "+
			"and run `p2cstore backend drain %s` first", m.settings.Home.FallbackDir(), fallbackName)
	}
	if !to.Shared() {
		if err := m.settings.Home.DiscardSQLite(); err != nil {
			return built, err
		}
	}
	if built, err = m.catchUp(ctx, to); err != nil {
		return built, err
	}
	// Building takes a while, and a gateway may have come back meanwhile.
	if old, err = m.catchUp(ctx, from); err != nil {
		return built, err
	}
	if built.entries < old.entries || built.status.Safes != old.status.Safes {
		return built, fmt.Errorf("%v has %d log entries in %d safes, and %v has %d in %d; see that `p2cstore status` finds every backend and "+
			"that no gateway is running, then try again", to, built.entries, built.status.Safes, from, old.entries, old.status.Safes)
	}
	return built, nil
}

// catchUp brings an index up to the logs. It demands that it is whole, and used by nobody else.
func (m mover) catchUp(ctx context.Context, index config.Index) (t tally, err error) {
	err = m.with(ctx, index, func(n *Node) (err error) {
		t.entries = n.store.Revision()
		switch t.status, err = n.store.Status(ctx); {
		case err != nil:
			return err
		case t.status.Gateways > 1:
			return fmt.Errorf("other gateways are using %v (%d); stop them. One that was killed counts until its lease runs out", index, t.status.Gateways-1)
		case t.status.ReadOnly != "" || !t.status.Found:
			return fmt.Errorf("%v may lack part of the logs: %s; bring the missing backends back. "+
				"A database with another history must be emptied first", index, t.status.ReadOnly)
		}
		return nil
	})
	return t, err
}

// switchTo also tells the other homes, through the log, to keep off the old index.
func (m mover) switchTo(ctx context.Context, from, to config.Index) error {
	h := m.settings.Home
	if m.settings.keepPassword || m.settings.Index.URL != to.URL {
		m.settings.SetIndex(to)
	}
	err := h.SetIndex(m.settings.rememberedIndex())
	if err == nil {
		err = m.with(ctx, to, func(n *Node) error { return n.claimIndex(ctx, from) })
	}
	if err != nil {
		err = errors.Join(err, h.SetIndex(from))
	}
	return err
}

func (m mover) with(ctx context.Context, index config.Index, use func(*Node) error) error {
	m.settings.Index = index
	opened, err := Open(ctx, m.settings, m.logger)
	if err != nil {
		return err
	}
	return errors.Join(use(opened), opened.Close())
}
