package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
)

// How soon an idle gateway hears of a change, or that another wants its pins.
const listenEvery = 100 * time.Millisecond

// Refresh takes in what other gateways of a fleet have changed: safes, settings
// and notes, such as access keys. Call it before deciding on a request. It fails
// with ErrIndexDown while the database does, and costs nothing without a fleet.
func (s *Store) Refresh(ctx context.Context) error {
	if s.host != nil {
		return s.host.Refresh(ctx)
	}
	if s.db.Fleet() == nil {
		return nil
	}
	return s.refreshes.Of(func() error { return s.refresh(context.WithoutCancel(ctx)) })
}

func (s *Store) refresh(ctx context.Context) error {
	fleet := s.db.Fleet()
	was := *s.news.Load()
	news, err := fleet.News(ctx)
	if err != nil {
		return err
	}
	restored := news.Incarnation != was.Incarnation || news.Revision < was.Revision
	if restored || news.Revision != was.Revision {
		revised, err := fleet.RevisedSince(ctx, was.Revision)
		if err != nil {
			return err
		}
		if err := s.reload(ctx, restored, revised); err != nil {
			return err
		}
	}
	s.news.Store(&news)
	return nil
}

// reload reads some lanes again. If the database may have gone back, that is all of
// them, and each is first brought up to its log.
func (s *Store) reload(ctx context.Context, restored bool, revised []replica.ID) error {
	reload := func(safe *Safe) error {
		g := safe.group.Load()
		if g != nil && (restored || slices.Contains(revised, safe.safeID)) {
			if err := g.reload(ctx); err != nil {
				return err
			}
		}
		for _, lane := range safe.lanes() {
			if !restored && !slices.Contains(revised, lane.laneID) {
				continue
			}
			var err error
			if restored {
				err = lane.log.CatchUp(ctx)
			}
			if lane.log.Binding().Foreign && !errors.Is(err, ErrIndexDown) {
				err = nil // What is wrong with another member's lane is for a sync to report.
			}
			if err = cmp.Or(err, lane.log.Reload(ctx), lane.changed(ctx)); err != nil {
				return lane.named(err)
			}
		}
		return nil
	}
	if err := reload(s.state); err != nil {
		return err
	}
	safes := s.allSafes()
	for _, guest := range s.allGuests() {
		safes = append(safes, guest.joined())
	}
	for _, safe := range safes {
		if err := reload(safe); err != nil {
			return err
		}
	}
	return nil
}

// listen keeps an idle gateway up to date, and tells those who collect what it has pinned.
func (s *Store) listen(ctx context.Context) {
	for down := false; pause.For(ctx, listenEvery); {
		err := s.Refresh(ctx)
		if news := s.news.Load(); err == nil && news.Unanswered {
			err = s.db.Fleet().Answer(ctx, news.Asked, s.pins())
		}
		if err != nil && !down && ctx.Err() == nil {
			s.log.Error("requests are refused until the index is back", "reason", err)
		} else if err == nil && down {
			s.log.Info("the index is back")
		}
		down = err != nil
	}
}

func (s *Store) withGuests() []*Store { return append([]*Store{s}, s.allGuests()...) }

func (s *Store) pins() (pins replica.Pins) {
	for _, store := range s.withGuests() {
		for _, lane := range store.allLanes() {
			lane.awaitPinning()
		}
		pins.Add(store.replica.Pins())
	}
	return pins
}

func (s *Store) voidPins() {
	if !s.opened.Load() {
		return
	}
	s.log.Warn("this gateway was out of touch for longer than its lease; the writes that it had under way are refused")
	for _, store := range s.withGuests() {
		store.replica.VoidPins()
	}
}

func (s *Store) pinsElsewhere(ctx context.Context) (replica.Pins, error) {
	if fleet := s.db.Fleet(); fleet != nil {
		return fleet.PinsElsewhere(ctx)
	}
	return replica.Pins{}, nil
}

// checkPinned is asked before a commit names shards that only a pin has kept from collection.
func (s *Store) checkPinned(ctx context.Context, tx *journal.Tx, segment replica.ID) error {
	return tx.CheckLease(ctx, func() bool { return !s.replica.Voided(segment) })
}

// OnDuty says whether a background job of some name falls to this gateway. In a
// fleet each falls to one, as a rule; it is no lock. Without a fleet, all do.
func (s *Store) OnDuty(job string) bool {
	return s.db.Fleet() == nil || s.db.Fleet().OnDuty(job)
}

// dutyOf lets a job run only where it falls.
func (s *Store) dutyOf(name string, job func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		if !s.OnDuty(name) {
			return nil
		}
		return job(ctx)
	}
}

func (s *Store) addFleet(status *Status) {
	if status.Gateways = 1; s.db.Fleet() == nil || s.host != nil {
		return
	}
	var differing int
	if status.Gateways, differing = s.db.Fleet().Gateways(); differing > 0 {
		status.Problems = append(status.Problems, fmt.Sprintf("%d other gateways of the fleet have another --code or other policies; give all the same", differing))
	}
}
