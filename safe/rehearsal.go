package safe

import (
	"cmp"
	"context"
	"slices"
)

// OnlyReads says whether this is a recovery that nobody has asked to write. It may
// be a rehearsal, and one entry of its own would take the logs from the gateway.
func (s *Store) OnlyReads() bool {
	if s.host != nil {
		return s.host.OnlyReads()
	}
	if !s.recovering || s.takingOver.Load() || s.state.log.Status().Seq == 0 {
		return false
	}
	for _, store := range append([]*Store{s}, s.allGuests()...) {
		if slices.ContainsFunc(store.ownLogs(), func(lane *Safe) bool { return lane.log.Status().Wrote }) {
			s.noteTakeOver()
			return false
		}
	}
	return true
}

func (s *Store) noteTakeOver() { cmp.Or(s.host, s).takingOver.Store(true) }

// TakeOver does for a recovered store what Sync has left out, after which its former
// home may write no more. Run and the first write call it. For any other store it does nothing.
func (s *Store) TakeOver(ctx context.Context) error {
	if !s.OnlyReads() {
		return nil
	}
	s.noteTakeOver()
	return cmp.Or(s.host, s).Sync(ctx)
}

// syncToWrite comes before a change of the roster.
func (g *group) syncToWrite(ctx context.Context) error {
	if err := g.store.TakeOver(ctx); err != nil {
		return err
	}
	return g.sync(ctx, SyncOptions{})
}
