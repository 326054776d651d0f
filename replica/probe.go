package replica

import (
	"context"
	"slices"
	"time"
)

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
		m := p.view().backend(b.id)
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
	return slices.ContainsFunc(p.view().backends, func(m *backendView) bool {
		return m.online() && !before.backend(m.ID).online()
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
