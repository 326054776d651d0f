package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
)

// A marker is a blob whose name holds the backend's id. Records name that id,
// so a backend can be renamed or moved, and an unmounted disk is told from an
// empty one.

var errNoMarker = errors.New("its marker is missing: mount the disk, or run `backend reset` if it was emptied or replaced")

const (
	// How long a caller waits for probes. A slower one goes on by itself.
	probeWait   = 5 * time.Second
	patientWait = time.Hour // A driver gives up long before.

	probeOfflineEvery = 2 * time.Second
	probeRemoteEvery  = 20 * time.Second
)

func (p *Pool) markerFolder() string { return p.owner.String() + blobs.MarkerFolder }

func (p *Pool) markerName(id ID) string { return p.markerFolder() + id.String() }

func (p *Pool) readMarker(ctx context.Context, b *attached) (ID, error) {
	p.mu.Lock()
	id := b.id
	p.mu.Unlock()
	if id != (ID{}) {
		if _, err := b.Driver.Stat(ctx, p.markerName(id)); !errors.Is(err, backends.ErrNotFound) {
			return id, err
		}
	}
	var found []ID
	err := b.Driver.List(ctx, p.markerFolder(), func(info backends.Info) error {
		if id, ok := ParseID(strings.TrimPrefix(info.Name, p.markerFolder())); ok {
			found = append(found, id)
		}
		return nil
	})
	if err != nil {
		return ID{}, err
	}
	if len(found) == 0 {
		return ID{}, errNoMarker
	}
	return slices.MinFunc(found, ID.Compare), nil
}

// claim lets one attached backend answer for an id. Two would be the same
// folder twice, or a copy of it, and count as two domains.
func (p *Pool) claim(b *attached, id ID) error {
	b.id, b.known = id, true
	for _, other := range p.attached {
		if other == b || other.id != id || other.problem != nil || b.standIn != nil || other.standIn != nil {
			continue
		}
		if p.records[id].Location != b.Location {
			return sameBackend(other)
		}
		p.setProblem(other, sameBackend(b))
	}
	return nil
}

func sameBackend(other *attached) error {
	return fmt.Errorf("it has the marker of backend %q, so it is the same place or a copy; configure only one of them", other.Name)
}

// Silent returns the names of the backends that do not answer.
func (p *Pool) Silent() (names []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, b := range p.attached {
		if b.problem != nil && !errors.Is(b.problem, errNoMarker) {
			names = append(names, b.Name)
		}
	}
	return names
}

// Adopt marks the backends that are new to this owner. The caller must have
// passed every record to Remember, or an unmounted disk would look new.
func (p *Pool) Adopt(ctx context.Context) {
	isNew := func(b *attached) bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return !b.known && errors.Is(b.problem, errNoMarker)
	}
	// One by one, and after another look: two of them may be the same place.
	for _, m := range p.view().strays {
		b := m.backend
		if !isNew(b) {
			continue
		}
		if p.probeAfresh(ctx, b); isNew(b) && ctx.Err() == nil {
			if err := p.mark(ctx, b, NewID()); err != nil {
				p.update(func() { b.problem = err })
			}
		}
	}
}

func (p *Pool) mark(ctx context.Context, b *attached, id ID) error {
	if err := b.Driver.Put(ctx, p.markerName(id), backends.Blob{[]byte("p2cstore\n")}); err != nil {
		return fmt.Errorf("writing the marker: %w", err)
	}
	p.probeAfresh(ctx, b)
	return nil
}

// probeAfresh probes twice, as the first may be one that began earlier.
func (p *Pool) probeAfresh(ctx context.Context, b *attached) {
	for range 2 {
		p.probe(ctx, patientWait, func(other *attached) bool { return other == b })
	}
}

// Reset accepts a backend that was emptied or replaced. It keeps its id, so
// whatever it still holds stays in use. Because it then counts as a mirror
// again, refill first gets the chance to copy the logs to it.
func (p *Pool) Reset(ctx context.Context, name string, refill func(Mirror) error) (BackendRecord, error) {
	p.ProbePatiently(ctx)
	v := p.view()
	m, err := v.named(name)
	if err != nil {
		return BackendRecord{}, err
	}
	// An empty disk under its id would hide the stand-in's shards, also those of one that is only offline.
	if m.standIn != nil && m.online() || !m.online() && v.failing[m.ID] != nil && m.Service != Drained {
		return BackendRecord{}, fmt.Errorf("a stand-in answers for backend %q; add the new disk under another name and path, then run `backend drain %[1]s`", name)
	}
	if m.online() {
		return m.BackendRecord, nil
	}
	if !errors.Is(m.problem, errNoMarker) {
		return BackendRecord{}, &offlineError{name, m.problem}
	}
	if v.byID[m.ID] != m {
		err = p.mark(ctx, m.backend, NewID())
	} else if err = refill(Mirror{Backend: m.backend.Driver, ID: m.ID, Name: name, Online: true}); err == nil {
		err = p.mark(ctx, m.backend, m.ID)
	}
	if err != nil {
		return BackendRecord{}, fmt.Errorf("backend %q: %w", name, err)
	}
	if m, err = p.view().named(name); err != nil {
		return BackendRecord{}, err
	}
	if !m.online() {
		return BackendRecord{}, &offlineError{name, m.problem}
	}
	return m.BackendRecord, nil
}

// Check puts, reads, lists and deletes a test blob.
func (p *Pool) Check(ctx context.Context, name string) error {
	p.ProbePatiently(ctx)
	m, err := p.view().named(name)
	if err != nil {
		return err
	}
	if !m.online() {
		return &offlineError{name, m.problem}
	}
	return backends.Check(ctx, m.backend, p.owner.String()+"/check/"+NewID().String())
}
