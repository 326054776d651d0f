package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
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

func (p *Pool) markerFolder() string    { return p.owner.String() + "/marker/" }
func (p *Pool) markerName(id ID) string { return p.markerFolder() + id.String() }

// Probe finds out which backends are online, and who they are.
func (p *Pool) Probe(ctx context.Context) {
	p.probe(ctx, probeWait, func(*attached) bool { return true })
}

// ProbePatiently is Probe, but waits until each backend has answered or failed.
func (p *Pool) ProbePatiently(ctx context.Context) {
	p.probe(ctx, patientWait, func(*attached) bool { return true })
}

// ProbeDue starts the probes that routine calls for, and does not wait for them.
func (p *Pool) ProbeDue(ctx context.Context) {
	p.probe(ctx, 0, func(b *attached) bool {
		m := p.view().member(b.id)
		longGone := b.problem != nil && (!p.view().awaited(m) || m.standIn != nil) && b.known
		if b.Kind != kindLocal && (b.problem == nil || longGone) {
			return time.Since(b.probed) >= probeRemoteEvery
		}
		return time.Since(b.probed) >= probeOfflineEvery
	})
}

// Revive gives offline backends a chance to answer before work is refused for
// the lack of them, and says whether any did.
func (p *Pool) Revive(ctx context.Context) bool {
	before := p.view()
	p.probe(ctx, probeWait, func(b *attached) bool { return b.problem != nil })
	return slices.ContainsFunc(p.view().members, func(m *member) bool {
		return m.online() && !before.member(m.ID).online()
	})
}

func (p *Pool) probe(ctx context.Context, wait time.Duration, due func(*attached) bool) {
	var running []chan struct{}
	p.mu.Lock()
	for _, b := range p.attached {
		if !due(b) || p.probeCtx.Err() != nil {
			continue
		}
		if b.probing == nil {
			b.probing = make(chan struct{})
			p.probes.Go(func() { p.probeOne(p.probeCtx, b) })
		}
		running = append(running, b.probing)
	}
	p.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for _, done := range running {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

func (p *Pool) probeOne(ctx context.Context, b *attached) {
	id, err := p.readMarker(ctx, b)
	free := int64(-1)
	if err == nil {
		free = b.askRoom(ctx)
	}
	var done chan struct{}
	p.update(func() {
		if free > b.free && b.free >= 0 {
			b.penalty.roomWasMade()
		}
		done, b.probing, b.probed, b.free = b.probing, nil, time.Now(), free
		if ctx.Err() == nil && slices.Contains(p.attached, b) {
			if err == nil {
				err = p.claim(b, id)
			}
			p.setProblem(b, err)
		}
	})
	close(done)
}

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
	m, err := p.view().named(name)
	if err != nil {
		return BackendRecord{}, err
	}
	if m.online() {
		return m.BackendRecord, nil
	}
	if !errors.Is(m.problem, errNoMarker) {
		return BackendRecord{}, &offlineError{name, m.problem}
	}
	if p.view().byID[m.ID] != m {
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
