package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
)

// Admit refuses early a write that could not reach its policy's min_tolerance,
// or that would use the room that a log's quorum keeps for deleting.
func (s *Store) Admit(ctx context.Context, policyName string, mirrors MirrorSet) error {
	policy, err := s.policyToWrite(policyName)
	if err != nil {
		return err
	}
	v := s.view()
	tight := slices.DeleteFunc(slices.Clone(v.backends), func(m *backendView) bool { return !m.online() || !m.backend.room.tight() })
	if len(tight) == 0 && v.admits(policy) {
		return nil
	}
	errs := make([]error, len(tight))
	parallel.Each(tight, func(i int, m *backendView) { errs[i] = m.backend.checkRoom(ctx, 0) })
	full := map[ID]bool{}
	for i, m := range tight {
		full[m.ID] = errs[i] != nil
	}
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	usable := func(m *backendView) bool { return m.online() && !full[m.ID] }
	v, _, err = s.placeOrRefuse(ctx, policy, usable, errs)
	if err == nil && len(errs) > 0 && !mirrors.Quorum(func(id ID) bool { return usable(v.backend(id)) }) {
		return unavailable(fmt.Sprintf("the log needs %d mirrors with room", mirrors.Copies), errs)
	}
	return err
}

// admits remembers its answer, as every write asks.
func (v *view) admits(policy Policy) bool {
	if _, ok := v.admitted.Load(policy.Name); ok {
		return true
	}
	ok := v.place(policy, (*backendView).online).writable()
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
