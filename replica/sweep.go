package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
)

// A sweep compares about this many names at a time, to bound its memory.
const sweepBatch = 50_000

// SweepOptions say what a sweep does about orphans, the shards that no segment
// names. Without Permit it leaves them alone.
type SweepOptions struct {
	// Permit is asked between finding orphans and deleting them. It must make
	// sure that no entry of the log, not even an unacknowledged one, names
	// shards that the catalog lacks.
	Permit func(ctx context.Context) error
	Grace  time.Duration
	DryRun bool
	Pace   Pace
}

// Swept is what a sweep found.
type Swept struct {
	Faulty                   int64 // shards that are missing, or known to be bad
	Orphans                  int64 // deleted
	FreedBytes, WaitingBytes int64
}

func (s *Swept) add(other Swept) {
	*s = Swept{s.Faulty + other.Faulty, s.Orphans + other.Orphans, s.FreedBytes + other.FreedBytes, s.WaitingBytes + other.WaitingBytes}
}

// Sweep lists a safe's shards on every online backend, and compares them with
// the catalog. Those that are missing are queued for repair.
func (s *Store) Sweep(ctx context.Context, safe ID, o SweepOptions) (Swept, error) {
	members := slices.DeleteFunc(slices.Clone(s.view().backends), func(m *backendView) bool { return !m.online() })
	results, errs := make([]Swept, len(members)), make([]error, len(members))
	parallel.Each(members, func(i int, m *backendView) { results[i], errs[i] = s.sweepBackend(ctx, m, safe, o) })
	var total Swept
	for _, swept := range results {
		total.add(swept)
	}
	return total, errors.Join(errs...)
}

func (s *Store) sweepBackend(ctx context.Context, m *backendView, safe ID, o SweepOptions) (Swept, error) {
	starts, err := s.sweepStarts(ctx, m, safe)
	var total Swept
	for _, start := range starts {
		if err = o.Pace.wait(ctx); err != nil {
			break
		}
		var swept Swept
		swept, err = s.sweepNames(ctx, m, safe, start, o)
		if total.add(swept); err != nil {
			break
		}
	}
	return total, err
}

// sweepStarts splits the names by their first hex digits, if they are many.
// Names are random, so a sample of the first few tells how many there are.
func (s *Store) sweepStarts(ctx context.Context, m *backendView, safe ID) ([]string, error) {
	const sample = sweepBatch / 256
	page, err := s.catalog.Shards(ctx, m.ID, safe, ID{}, sample)
	if err != nil {
		return nil, err
	}
	if len(page) < sample || page[sample-1].Name[0] > 0 {
		return []string{""}, nil
	}
	starts := make([]string, 256)
	for i := range starts {
		starts[i] = fmt.Sprintf("%02x", i)
	}
	return starts, nil
}

func (s *Store) sweepNames(ctx context.Context, m *backendView, safe ID, start string, o SweepOptions) (Swept, error) {
	// Read first: whatever the catalog has now was stored before the listing began.
	unseen, err := s.expected(ctx, m, safe, start)
	if err != nil {
		return Swept{}, err
	}
	var swept Swept
	var returned []HeldShard
	strangers := map[ID]int64{}
	err = m.backend.List(ctx, blobName(safe, start), func(info backends.Info) error {
		name, ok := ParseID(path.Base(info.Name))
		shard, expected := unseen[name]
		switch {
		case !ok || info.Name != blobName(safe, name.String()): // Not ours to judge.
		case !expected && len(strangers) < sweepBatch:
			strangers[name] = info.Size
		case expected && info.Size == shard.BlobSize():
			delete(unseen, name)
			if shard.Fault == faultMissing {
				returned = append(returned, shard)
			}
			swept.Faulty += int64(boolInt(shard.Fault == faultDamaged))
		}
		return nil
	})
	if err != nil {
		return swept, &offlineError{m.Name, fmt.Errorf("listing it: %w", err)}
	}
	s.acquit(ctx, returned...)
	missing, err := s.confirmMissing(ctx, m, slices.Collect(maps.Values(unseen)))
	if swept.Faulty += missing; err != nil || o.Permit == nil {
		return swept, err
	}
	return swept, s.collectOrphans(ctx, m, safe, strangers, o, &swept)
}

func (s *Store) expected(ctx context.Context, m *backendView, safe ID, start string) (map[ID]HeldShard, error) {
	expected := map[ID]HeldShard{}
	after, _ := ParseID(start + strings.Repeat("0", 2*len(ID{})-len(start)))
	for shard, err := range s.shardsOn(ctx, m.ID, safe, after, shardPage) {
		if err != nil || !strings.HasPrefix(shard.Name.String(), start) {
			return expected, err
		}
		expected[shard.Name] = shard
	}
	return expected, nil
}

// confirmMissing asks for each shard by name, since a listing may be stale.
func (s *Store) confirmMissing(ctx context.Context, m *backendView, unlisted []HeldShard) (int64, error) {
	byFault := map[Fault][]HeldShard{}
	for shards := range slices.Chunk(unlisted, 16) {
		errs := make([]error, len(shards))
		parallel.Each(shards, func(i int, shard HeldShard) { errs[i] = statShard(ctx, m, shard) })
		for i, err := range errs {
			if err != nil && faultOf(err) == faultNone {
				return 0, &offlineError{m.Name, err}
			}
			byFault[faultOf(err)] = append(byFault[faultOf(err)], shards[i])
		}
	}
	var missing int64
	for fault, shards := range byFault {
		missing += int64(s.blame(ctx, fault, shards...))
	}
	return missing, nil
}
