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
	if slices.ContainsFunc(s.logsOfAllStores(), func(lane *Safe) bool { return lane.log.Status().Wrote }) {
		s.takingOver.Store(true)
		return false
	}
	return true
}

// logsOfAllStores returns those that this owner writes, also in joined safes.
func (s *Store) logsOfAllStores() []*Safe {
	logs := s.ownLogs()
	for _, guest := range s.allGuests() {
		logs = append(logs, guest.ownLogs()...)
	}
	return logs
}

// noteTakeOver ends a rehearsal. The former home may have written since the
// recovery, so each log is read again before its first write.
func (s *Store) noteTakeOver() {
	host := cmp.Or(s.host, s)
	if host.OnlyReads() {
		for _, lane := range host.logsOfAllStores() {
			lane.log.Recheck()
		}
	}
	host.takingOver.Store(true)
}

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
