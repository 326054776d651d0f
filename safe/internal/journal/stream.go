package journal

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A Stream is one writer's entries in one lane. A lane that is handed over
// goes on in a new stream, which starts with all that the lane held.
type Stream struct {
	Author [ed25519.PublicKeySize]byte
	Term   [32]byte // zero for a lane's first
}

// A StreamID starts the names of a stream's blobs.
type StreamID [8]byte

// ID returns the stream's id in a lane.
func (s Stream) ID(lane replica.ID) StreamID {
	return StreamID(seal.Derive(s.Author[:], slices.Concat(lane[:], s.term()), "stream"))
}

func (s Stream) term() []byte {
	if s.Term == [32]byte{} {
		return nil
	}
	return s.Term[:]
}

// A Binding says which stream the index follows for a lane, and what of it counts.
type Binding struct {
	Stream
	Foreign    bool // it is only followed, even if this owner once wrote it
	Names      bool // this owner has the keys to them
	Tombstones bool // its author may delete what others added
}

// Binding returns the present one.
func (l *Log) Binding() Binding { return l.Status().binding }

// bind is for the one writer to call.
func (l *Log) bind() {
	s := *l.sealer()
	s.stream, s.placementOnly = l.state.Binding.Stream, l.state.Binding.Foreign && !l.state.Binding.Names
	s.prefix = s.stream.prefix(s.lane)
	l.bound.Store(&s)
}

func (l *Log) sealer() *sealer { return l.bound.Load() }

func (l *Log) nameOf(b blob) string { return l.sealer().prefix + b.name() }

func (s Stream) prefix(lane replica.ID) string {
	return fmt.Sprintf("%v%s%x-", lane, blobs.LogFolder, s.ID(lane))
}

// Bind changes the binding. Where that calls for it, the stream is read from
// its start by the next CatchUp, and what the lane holds stays until then.
func (l *Log) Bind(ctx context.Context, to Binding) error {
	if l.db.Fleet() == nil && l.Binding() == to {
		return nil
	}
	return l.caring(ctx, func() error { return l.rebind(ctx, to) })
}

func (l *Log) rebind(ctx context.Context, to Binding) error {
	return l.locked(ctx, func() error {
		was := l.state.Binding
		if was == to {
			return nil
		}
		afresh := to.Stream != was.Stream || to.Foreign != was.Foreign || to.Foreign && (to.Names != was.Names || to.Tombstones && !was.Tombstones)
		err := l.update(ctx, func(tx *index.Tx, s *state) (err error) {
			if s.Binding = to; afresh {
				*s, err = state{Binding: to}, tx.DropLogBlobs(ctx)
			}
			if err == nil && to.Foreign && !to.Tombstones {
				err = tx.DropTombstones(ctx)
			}
			return err
		})
		if err == nil && afresh {
			l.epoch, l.caughtUp, l.readOnly, l.problems, l.loose = 0, false, unprovenReason, nil, 0
			l.bind()
		}
		return err
	})
}

// Vacate empties a lane whose stream has ceased to count, and that has no other yet.
func (l *Log) Vacate(ctx context.Context) error {
	return l.locked(ctx, func() error {
		if l.state.Head.Seq > 0 {
			return nil
		}
		return l.update(ctx, func(tx *index.Tx, s *state) error { return wipe(ctx, tx, s) })
	})
}

// Streams is which streams a lane has on the mirrors that answered.
type Streams struct {
	Last  map[StreamID]uint64 // the highest entry of each
	Heard []replica.ID
}

// Streams lists all of the lane's streams.
func (l *Log) Streams(ctx context.Context) Streams {
	mirrors, folder := l.online(anyBackend), l.sealer().lane.String()+blobs.LogFolder
	found, errs := make([]map[StreamID]uint64, len(mirrors)), make([]error, len(mirrors))
	parallel.Each(mirrors, func(i int, m replica.Mirror) {
		found[i] = map[StreamID]uint64{}
		errs[i] = m.List(ctx, folder, func(info backends.Info) error {
			stream, name, _ := strings.Cut(strings.TrimPrefix(info.Name, folder), "-")
			id, _ := hex.DecodeString(stream)
			if b, ok := parseBlob(name); ok && b.kind != kindPart && len(id) == len(StreamID{}) {
				found[i][StreamID(id)] = max(found[i][StreamID(id)], b.last.Seq)
			}
			if len(found[i]) > maxListed {
				return fmt.Errorf("more than %d streams", maxListed)
			}
			return nil
		})
	})
	streams := Streams{Last: map[StreamID]uint64{}}
	for i, m := range mirrors {
		if errs[i] == nil {
			streams.Heard = append(streams.Heard, m.ID)
			for id, last := range found[i] {
				streams.Last[id] = max(streams.Last[id], last)
			}
		}
	}
	return streams
}

// TakeOver starts this owner's stream for a term, as a checkpoint of all that
// the index has of the lane, and cuts off the stream that it had that from. Bind
// and CatchUp then make it the log, as they would after a crash.
func (l *Log) TakeOver(ctx context.Context, term [32]byte, set replica.MirrorSet) error {
	return l.caring(ctx, func() error { return l.takeOver(ctx, term, set) })
}

func (l *Log) takeOver(ctx context.Context, term [32]byte, set replica.MirrorSet) error {
	q := quorumOf(set)
	mirrors, err := l.reachable(ctx, q)
	if err != nil {
		return err
	}
	var snap snapshot
	if err := l.locked(ctx, func() (err error) { snap, err = l.snapshot(ctx); return err }); err != nil {
		return err
	}
	defer snap.release()
	snap.also.Place(record.PlacementChange{Mirrors: &set})
	if former := snap.sealer.stream.ID(snap.sealer.lane); snap.state.Head.Seq > 0 {
		snap.also.Place(record.PlacementChange{Cutoff: &record.Cutoff{Stream: former[:], Seq: snap.state.Head.Seq}})
	}
	first := position{new(state).nextEpoch(l.now()), 1}
	snap.state = state{Head: first, Hash: hash(seal.Random(len(hash{}))), epochs: epochs{first}}
	snap.sealer.stream = Stream{[32]byte(snap.sealer.identity.Public().(ed25519.PublicKey)), term}
	_, err = snap.write(ctx, func(b blob, data []byte) error {
		return cmp.Or(l.shipper.ship(mirrors, q, snap.sealer.stream.prefix(snap.sealer.lane)+b.name(), data), ctx.Err())
	})
	return err
}

// admitted returns the changes of another member that count, and notes if any do not.
func (l *Log) admitted(changes record.Changes, s *state) record.Changes {
	if !s.Binding.Foreign {
		return changes
	}
	lane, before := l.lane(), changes.Len()
	changes.Placement = slices.DeleteFunc(slices.Clone(changes.Placement), func(c record.PlacementChange) bool { return !c.Possible() })
	changes.Names = slices.DeleteFunc(slices.Clone(changes.Names), func(c record.NameChange) bool {
		return !c.Possible() || c.Version != nil && lane.ID != lane.Safe && c.Version.Key.Tag() != record.LaneTag(lane.ID) ||
			c.Tombstone != nil && !s.Binding.Tombstones || c.DeleteSafe && lane.ID != lane.Safe
	})
	s.Ignored += before - changes.Len()
	return changes
}
