package replica

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
)

// Data may not use a backend's last bytes: deleting is a write to the log too,
// and a store that is full to the brim could never be emptied.
const (
	minReserve = 256 << 10
	maxReserve = 64 << 20
	// Below this estimate the backend is asked again before each put.
	tightRoom = 4 * maxReserve
)

// room follows a backend's free space between probes, if it reports any.
type room struct {
	estimate atomic.Int64
	mostSeen atomic.Int64
}

func (r *room) tight() bool { return r.estimate.Load() < tightRoom }

// askRoom returns the free bytes, or -1 if they are unknown.
func (b *attached) askRoom(ctx context.Context) int64 {
	if reporter, ok := b.Driver.(backends.SpaceReporter); ok {
		if free, err := reporter.FreeSpace(ctx); err == nil {
			b.room.estimate.Store(free)
			b.room.mostSeen.Store(max(free, b.room.mostSeen.Load()))
			return free
		}
	}
	b.room.estimate.Store(math.MaxInt64)
	return -1
}

// checkRoom refuses size bytes of data that would eat into the reserve.
func (b *attached) checkRoom(ctx context.Context, size int64) error {
	if !b.room.tight() {
		return nil
	}
	free := b.askRoom(ctx)
	if reserve := min(max(b.room.mostSeen.Load()/8, minReserve), maxReserve); free >= 0 && free-size < reserve {
		return fmt.Errorf("backend %q: %w", b.Name, backends.ErrFull)
	}
	return nil
}

// Admit refuses early a write that could not reach its policy's min_tolerance,
// or that would use the room that a log's quorum keeps for deleting.
func (s *Store) Admit(ctx context.Context, policyName string, mirrors MirrorSet) error {
	policy, err := s.policyToWrite(policyName)
	if err != nil {
		return err
	}
	v := s.view()
	tight := slices.DeleteFunc(slices.Clone(v.members), func(m *member) bool { return !m.online() || !m.backend.room.tight() })
	if len(tight) == 0 && v.admits(policy) {
		return nil
	}
	errs := make([]error, len(tight))
	parallel.Each(tight, func(i int, m *member) { errs[i] = m.backend.checkRoom(ctx, 0) })
	full := map[ID]bool{}
	for i, m := range tight {
		full[m.ID] = errs[i] != nil
	}
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	usable := func(m *member) bool { return m.online() && !full[m.ID] }
	v, _, err = s.placeOrRefuse(ctx, policy, usable, errs)
	if err == nil && len(errs) > 0 && !mirrors.Quorum(func(id ID) bool { return usable(v.member(id)) }) {
		return unavailable(fmt.Sprintf("the log needs %d mirrors with room", mirrors.Copies), errs)
	}
	return err
}

// admits remembers its answer, as every write asks.
func (v *view) admits(policy Policy) bool {
	if _, ok := v.admitted.Load(policy.Name); ok {
		return true
	}
	ok := v.place(policy, (*member).online).writable()
	if ok {
		v.admitted.Store(policy.Name, struct{}{})
	}
	return ok
}

// unavailable leads with the lack of space where that is the cause.
func unavailable(reason string, causes []error) error {
	err := fmt.Errorf("%w: %s", ErrUnavailable, reason)
	if errors.Is(errors.Join(causes...), backends.ErrFull) {
		err = fmt.Errorf("backends are full, so %w", err)
	}
	return errors.Join(append([]error{err}, causes...)...)
}
