package replica

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

// A Source is a backend as someone sees it who may only read certain shards.
type Source interface {
	// Name is for messages.
	Name() string
	// Get is backends.Backend's.
	Get(ctx context.Context, blob string, offset int64, dst []byte) error
	// Ping fails if no shard can be had just now.
	Ping(ctx context.Context) error
}

// ReadFrom reads extents with no index and no folder: the segments, which must
// have passed Check, are all that it knows. It checks and hedges like any read.
func ReadFrom(ctx context.Context, sources map[ID]Source, safe ID, segments []Segment, extents []Extent) *RemoteReader {
	known := fixedCatalog{segments: map[ID]Segment{}}
	s := &Store{
		Pool:    newPool(Options{Logger: slog.New(slog.DiscardHandler), Now: time.Now}),
		catalog: known, resources: newResources(DefaultMemory),
	}
	for _, segment := range segments {
		segment.Safe = safe
		known.segments[segment.ID] = segment
	}
	s.update(func() {
		for id, source := range sources {
			spec := BackendSpec{Name: source.Name(), Location: id.String(), Driver: sourceDriver{source: source}}
			s.attached = append(s.attached, &attached{BackendSpec: spec, pool: s.Pool, id: id, known: true, free: -1, traffic: new(traffic)})
		}
	})
	return &RemoteReader{s.NewReader(ctx, safe, extents)}
}

// A RemoteReader is what ReadFrom returns.
type RemoteReader struct{ reader *Reader }

// Next is Reader's, and keeps probing: a hedged read gives a dead source no time to fail.
func (r *RemoteReader) Next(scratch []byte) ([]byte, error) {
	r.reader.store.ProbeDue(r.reader.ctx)
	return r.reader.Next(scratch)
}

// Close ends the fetches and the probes.
func (r *RemoteReader) Close() error {
	defer r.reader.store.Close()
	return r.reader.Close()
}

// A fixedCatalog has the part of a Catalog that a read uses.
type fixedCatalog struct {
	Catalog
	segments map[ID]Segment
}

func (c fixedCatalog) Segment(_ context.Context, _, id ID) (Segment, error) {
	segment, ok := c.segments[id]
	if !ok {
		return segment, ErrNoSegment
	}
	return segment, nil
}

// SetFault records nothing: only the owner repairs.
func (fixedCatalog) SetFault(context.Context, Fault, ...HeldShard) (int, error) { return 0, nil }

// A sourceDriver has the part of a Backend that a read and a probe use.
type sourceDriver struct {
	backends.Backend
	source Source
}

func (d sourceDriver) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	return d.source.Get(ctx, name, offset, dst)
}

// Stat is only asked for the marker, for which a ping stands.
func (d sourceDriver) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := d.source.Ping(ctx); err != nil {
		return backends.Info{}, errors.New(err.Error()) // As text: "not found" would start a listing.
	}
	return backends.Info{Name: name}, nil
}
