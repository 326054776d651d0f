package safe

import (
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
)

func (s *Safe) chooseMirrors() replica.MirrorSet {
	if s.id != s.names { // Members look for each other's lanes where the creator has said.
		return s.group.Load().state.Load().Mirrors.Set
	}
	return s.store.replica.ChooseMirrors(s.id, s.log.Status().Mirrors)
}

// updateMirrors moves the log to the mirrors and quorum that its policies now call for.
func (s *Safe) updateMirrors(ctx context.Context) error {
	status := s.log.Status()
	if set := s.chooseMirrors(); status.Seq > 0 && len(set.Mirrors) > 0 && !set.Equal(status.Mirrors) {
		return s.log.Move(ctx, set)
	}
	return nil
}

// prepare refuses a write to a home that is read-only. If backends were added,
// it first raises the quorum, so that a name is as safe as its content.
func (s *Safe) prepare(ctx context.Context) error {
	store := s.store
	if s.Joined() {
		return nil
	}
	state := store.state.log.Status()
	if err := state.Writable(); err != nil {
		return err
	}
	if err := store.beginWriting(ctx); err != nil {
		return err
	}
	if state.Seq == 0 {
		store.replica.Revive(ctx)
		if err := store.settle(ctx); err != nil {
			return store.explainRefusal(ctx, err)
		}
		if err := store.state.log.Status().Writable(); err != nil {
			return err
		}
	}
	generation := store.replica.Generation()
	if s.quorumChecked.Load() == generation {
		return nil
	}
	if s != store.state { // Without the state, no safe can be recovered.
		if err := store.state.prepare(ctx); err != nil {
			return err
		}
	}
	has, want := s.log.Status().Mirrors, s.chooseMirrors()
	if want.Copies > has.Copies || want.Domains > has.Domains {
		if err := s.updateMirrors(ctx); err != nil && has.Domains <= s.minTolerance() {
			return err
		}
	}
	s.quorumChecked.Store(generation)
	return nil
}

func (s *Safe) minTolerance() int {
	tolerance := 0
	for _, policy := range s.policies() {
		tolerance = max(tolerance, s.store.replica.Explain(policy, 0).MinTolerance)
	}
	return tolerance
}

// explainRefusal adds which backends are down to a lack of mirrors.
func (s *Store) explainRefusal(ctx context.Context, err error) error {
	if !errors.Is(err, replica.ErrUnavailable) {
		return err
	}
	backends, _ := s.replica.Backends(ctx) // Without them the error still stands.
	for _, b := range backends {
		if !b.Online && !b.Drained {
			err = errors.Join(err, fmt.Errorf("backend %q is offline: %s", b.Name, b.Problem))
		}
	}
	return err
}
