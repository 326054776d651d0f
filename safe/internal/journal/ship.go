package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	// A mirror with this many puts outstanding is passed over, and levelled later.
	maxStragglers = 64
	closeWait     = 3 * time.Second
)

// A quorum says whether the mirrors that hold a blob are enough.
type quorum struct {
	sets []replica.MirrorSet // each must have its write quorum
	// excused are mirrors of the first set that the user has given up, which
	// count as if they had answered.
	excused []replica.ID
	// thrifty lets the shipper leave out mirrors that the quorum does not need.
	thrifty bool
}

func quorumOf(set replica.MirrorSet) quorum { return quorum{sets: []replica.MirrorSet{set}} }

func (q quorum) has(id replica.ID) bool {
	return slices.ContainsFunc(q.sets, func(set replica.MirrorSet) bool { return set.Has(id) })
}

func (q quorum) met(holders []replica.ID) bool {
	for i, set := range q.sets {
		if !set.Quorum(func(id replica.ID) bool {
			return slices.Contains(holders, id) || i == 0 && slices.Contains(q.excused, id)
		}) {
			return false
		}
	}
	return true
}

func (q quorum) unmet(holders []replica.ID, causes ...error) error {
	set := q.sets[len(q.sets)-1]
	if (quorumOf(set)).met(holders) {
		set = q.sets[0]
	}
	have := len(slices.DeleteFunc(slices.Clone(holders), func(id replica.ID) bool { return !set.Has(id) }))
	return errors.Join(append([]error{fmt.Errorf("%w: the log needs %d mirrors in %d domains, and %d of its %d can be used",
		replica.ErrUnavailable, max(1, set.Copies), max(1, set.Domains), have, len(set.Mirrors))}, causes...)...)
}

func ids(mirrors []replica.Mirror) []replica.ID {
	ids := make([]replica.ID, len(mirrors))
	for i, m := range mirrors {
		ids[i] = m.ID
	}
	return ids
}

// reachable returns the online mirrors if they could make the quorum.
func (l *Log) reachable(ctx context.Context, q quorum) ([]replica.Mirror, error) {
	mirrors := l.online(q.has)
	if !q.met(ids(mirrors)) && l.pool.Revive(ctx) {
		mirrors = l.online(q.has)
	}
	if !q.met(ids(mirrors)) {
		return nil, q.unmet(ids(mirrors))
	}
	return mirrors, nil
}

// A shipper sends blobs to all mirrors, and owns the puts that are still under
// way when the quorum has answered.
type shipper struct {
	ctx    context.Context
	cancel context.CancelFunc
	// behind is set when a mirror has missed a blob.
	behind    atomic.Bool
	owedSince atomic.Int64 // when a mirror was first passed over, in Unix nanoseconds

	mu          sync.Mutex
	outstanding map[replica.ID]int
	latency     map[replica.ID]time.Duration
	idle        chan struct{} // closed when nothing is outstanding
}

func (s *shipper) start() {
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.outstanding, s.idle = map[replica.ID]int{}, make(chan struct{})
	s.latency = map[replica.ID]time.Duration{}
	close(s.idle)
}

func (s *shipper) stop() {
	s.settle(closeWait)
	s.cancel()
	s.settle(closeWait)
}

// settle waits for the puts under way, but not for longer than patience.
func (s *shipper) settle(patience time.Duration) {
	s.mu.Lock()
	idle := s.idle
	s.mu.Unlock()
	select {
	case <-idle:
	case <-time.After(patience):
	}
}

func (s *shipper) count(id replica.ID, n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.outstanding[id]+n > maxStragglers {
		return false
	}
	if len(s.outstanding) == 0 {
		s.idle = make(chan struct{})
	}
	if s.outstanding[id] += n; s.outstanding[id] == 0 {
		delete(s.outstanding, id)
	}
	if len(s.outstanding) == 0 {
		close(s.idle)
	}
	return true
}

// ship returns as soon as the quorum holds the blob, or cannot.
func (s *shipper) ship(mirrors []replica.Mirror, q quorum, name string, data []byte) error {
	type answer struct {
		id  replica.ID
		err error
	}
	answers := make(chan answer, len(mirrors))
	asked, first := 0, len(mirrors)
	ask := func(upTo int) {
		for ; asked < upTo; asked++ {
			m := mirrors[asked]
			if !s.count(m.ID, 1) {
				s.behind.Store(true)
				answers <- answer{m.ID, fmt.Errorf("backend %q is too far behind", m.Name)}
				continue
			}
			go func() {
				defer s.count(m.ID, -1)
				answers <- answer{m.ID, s.put(m, name, data)}
			}()
		}
	}
	var late <-chan time.Time
	if q.thrifty {
		var patience time.Duration
		first, patience = s.fewest(mirrors, q)
		late = time.After(patience)
	}
	ask(first)
	var holders []replica.ID
	var failures []error
	for len(holders)+len(failures) < len(mirrors) {
		select {
		case <-late:
			ask(len(mirrors))
		case a := <-answers:
			if a.err != nil {
				failures = append(failures, a.err)
				ask(len(mirrors))
			} else if holders = append(holders, a.id); q.met(holders) {
				if asked < len(mirrors) {
					s.owedSince.CompareAndSwap(0, time.Now().UnixNano())
				}
				return nil
			}
		}
	}
	return q.unmet(holders, failures...)
}

func (s *shipper) put(m replica.Mirror, name string, data []byte) error {
	start := time.Now()
	err := m.Put(s.ctx, name, backends.Blob{data})
	took := time.Since(start)
	if err != nil {
		s.behind.Store(true)
		took += time.Second // A quick refusal must not make it the favourite.
	}
	s.noteLatency(m.ID, took)
	return err
}

// store ships a blob that is no new entry to the present quorum.
func (l *Log) store(ctx context.Context, b blob, data []byte) error {
	q := quorum{sets: []replica.MirrorSet{l.Status().Mirrors}}
	mirrors, err := l.reachable(ctx, q)
	if err != nil {
		return err
	}
	return errors.Join(l.shipper.ship(mirrors, q, l.nameOf(b), data), ctx.Err())
}
