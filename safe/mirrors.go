package safe

import (
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
)

func (s *Safe) chooseMirrors() replica.MirrorSet {
	if s.laneID != s.safeID { // Members look for each other's lanes where the creator has said.
		return s.group.Load().state.Load().Mirrors.Set
	}
	return s.store.replica.ChooseMirrors(s.laneID, s.log.Status().Mirrors)
}

// updateMirrors moves the log to the mirrors and quorum that its policies now call for.
func (s *Safe) updateMirrors(ctx context.Context) error {
	status := s.log.Status()
	if set := s.chooseMirrors(); status.Seq > 0 && len(set.Mirrors) > 0 && !set.Equal(status.Mirrors) {
		return s.log.Move(ctx, set)
	}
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
