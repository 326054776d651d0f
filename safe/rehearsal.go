package safe

import (
	"cmp"
	"context"
	"slices"
)

// onlyReads says whether this is a recovery that nobody has asked to write. It may
// be a rehearsal, and one entry of its own would take the logs from the gateway.
func (s *Store) onlyReads() bool {
	if s.host != nil {
		return s.host.onlyReads()
	}
	if !s.recovering || s.takingOver.Load() || s.state.log.Status().Seq == 0 {
		return false
	}
	for _, store := range append([]*Store{s}, s.allGuests()...) {
		if slices.ContainsFunc(store.ownLogs(), func(lane *Safe) bool { return lane.log.Status().Wrote }) {
			s.takeOver()
			return false
		}
	}
	return true
}

func (s *Store) takeOver() { cmp.Or(s.host, s).takingOver.Store(true) }

// beginWriting does before a recovered store's first write what Sync has left out.
func (s *Store) beginWriting(ctx context.Context) error {
	if !s.onlyReads() {
		return nil
	}
	s.takeOver()
	return runSteps(ctx, s.settle, s.updateAllMirrors, s.expireAll)
}
