package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/pos"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

// A mirror that lists more of one log than this is not believed.
const maxLogBlobs = 2_000_000

// A logListing is the blobs of a safe's roster and logs, and of its creator's own
// log, by folder and name. An agent cannot open the last, but each name has its blob's hash.
type logListing map[string]map[string][]heldBlob

type heldBlob struct {
	on   replica.Mirror
	size int64
}

func logFolder(id replica.ID) string { return id.String() + blobs.LogFolder }

var errUnlisted = errors.New("a mirror that is online could not be listed")

// listLogs fails unless it has all that any writer of the safe was told is stored.
func (g *group) listLogs(ctx context.Context, mirrors []replica.Mirror) (logListing, error) {
	logs := logListing{}
	var unlisted error
	list := func(folder string) (heard []replica.ID) {
		sizes, errs := make([]map[string]int64, len(mirrors)), make([]error, len(mirrors))
		parallel.Each(mirrors, func(i int, m replica.Mirror) { sizes[i], errs[i] = blobs.Sizes(ctx, m, folder, maxLogBlobs) })
		logs[folder] = map[string][]heldBlob{}
		for i, m := range mirrors {
			if errs[i] != nil {
				unlisted = errUnlisted
				continue
			}
			heard = append(heard, m.ID)
			for name, size := range sizes[i] {
				logs[folder][name] = append(logs[folder][name], heldBlob{m, size})
			}
		}
		return heard
	}
	list(logFolder(g.store.markers())) // Its mirrors are unknown here, and a recovery does not take a stand-in's word for it.
	err := g.enough(list(g.rosterFolder()), g.state.Load().Mirrors.Set)
	for _, lane := range g.allLanes() {
		err = cmp.Or(err, g.enough(list(logFolder(lane.laneID)), lane.log.Status().Mirrors))
	}
	if err != nil {
		return logs, errors.Join(err, unlisted)
	}
	return logs, nil
}

// isMirror says whether the roster, or any lane, is kept on a backend.
func (g *group) isMirror(backend replica.ID) bool {
	return g.state.Load().Mirrors.Set.Has(backend) || slices.ContainsFunc(g.allLanes(), func(lane *Safe) bool { return lane.log.Status().Mirrors.Has(backend) })
}

// copyLogs gives a backend, or its stand-in, what it lacks. Only a log's writer deletes from it.
func (g *group) copyLogs(ctx context.Context, logs logListing, backend replica.ID, to backends.Backend) error {
	for folder, listed := range logs {
		if folder != logFolder(g.store.markers()) && !g.isMirror(backend) {
			continue
		}
		has, err := blobs.Sizes(ctx, to, folder, maxLogBlobs)
		if err != nil {
			return err
		}
		for _, name := range slices.Sorted(maps.Keys(listed)) { // Oldest first, so that an interruption leaves no gap.
			if size, there := has[name]; there && slices.ContainsFunc(listed[name], func(h heldBlob) bool { return h.size == size }) {
				continue
			}
			data, err := g.fetchLogBlob(ctx, name, listed[name])
			if data != nil {
				err = to.Put(ctx, name, backends.Blob{data})
			}
			if err != nil {
				return fmt.Errorf("copying the log: %w", err)
			}
		}
	}
	return nil
}

// refill gives a backend that was emptied the roster and the other members' logs. One who is away would never do that.
func (g *group) refill(ctx context.Context, m replica.Mirror) error {
	if g.alone() || len(g.store.replica.Mirrors()) == 1 {
		return nil
	}
	// What it lacks itself proves nothing.
	logs, err := g.listLogs(ctx, slices.DeleteFunc(g.online(), func(other replica.Mirror) bool { return other.ID == m.ID }))
	if errors.Is(err, errUnlisted) || err != nil && len(g.store.replica.Silent()) > 0 {
		return err
	}
	if err != nil { // The others look emptied too, or are not configured.
		g.store.log.Warn("a backend that is absent may hold more of the other members' logs; if it comes back, reset this one again",
			"safe", g.own.title(), "backend", m.Name)
	}
	for _, own := range g.store.ownLogs() {
		delete(logs, logFolder(own.laneID))
	}
	return cmp.Or(g.copyLogs(ctx, logs, m.ID, m.Backend), ctx.Err())
}

// fetchLogBlob returns no bytes and no error for what is not as its name says on any mirror.
func (g *group) fetchLogBlob(ctx context.Context, name string, copies []heldBlob) (_ []byte, failure error) {
	for _, held := range copies {
		if held.size < 1 || held.size > backends.MaxBlobSize {
			continue
		}
		data := make([]byte, held.size)
		if err := held.on.Get(ctx, name, 0, data); err != nil {
			failure = err
		} else if journal.Intact(name, data) || g.isEvent(name, data) {
			return data, nil
		}
	}
	return nil, failure
}

func (g *group) isEvent(name string, data []byte) bool {
	event, err := g.charter.Open(data)
	return errors.Is(err, roster.ErrNewerFormat) || err == nil && g.eventName(event.Hash) == name
}

// checkBudget refuses stand-ins that would hold more than the manifest allows.
func (g *group) checkBudget(ctx context.Context, f forwarding, logs logListing) error {
	var logged, total int64
	for _, listed := range logs {
		for _, copies := range listed {
			logged += min(max(copies[0].size, 0), backends.MaxBlobSize)
		}
	}
	for _, in := range f.StandIns {
		shards, size, err := g.store.db.Usage(ctx, in.For)
		if err != nil {
			return err
		}
		total += size + pos.TrailerSize(size) + shards*pos.TrailerSize(1) + logged
	}
	if budget := g.state.Load().Manifest.RepairBudget; total > budget {
		return fmt.Errorf("the stand-ins would hold %d bytes, and the repair budget is %d; a superadmin raises it with `safe set --repair-budget`", total, budget)
	}
	return nil
}

// levelStandIns keeps the logs on an agent's stand-ins up with writers who do not know of them yet.
func (g *group) levelStandIns(ctx context.Context) error {
	f := g.store.forwardingOf(g.charter.Safe)
	if len(f.StandIns) == 0 || g.state.Load().Agent() != g.store.me {
		return nil
	}
	logs, err := g.listLogs(ctx, g.online())
	if err == nil {
		err = g.checkBudget(ctx, f, logs)
	}
	if err != nil {
		return fmt.Errorf("the logs on the stand-ins are not kept up: %w", err)
	}
	answering, errs := g.store.replica.Answering(), make([]error, len(f.StandIns))
	parallel.Each(f.StandIns, func(i int, in standIn) {
		if _, alive := answering[in.For]; alive && in.Sponsor == g.store.me {
			errs[i] = g.copyLogs(ctx, logs, in.For, g.store.accountOf(f, in).safe())
		}
	})
	return errors.Join(errs...)
}
