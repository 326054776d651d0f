package safe

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
)

const (
	watchEvery  = time.Second
	repairEvery = 5 * time.Second
	auditEvery  = 5 * time.Second
	// Collection runs once in a grace period, within these bounds.
	collectSoonest, collectLatest = 2 * time.Second, time.Minute
	// A job that fails waits twice as long each time, up to this.
	maxBackoff = 10 * time.Minute

	reconcileBehind  = 5 * time.Second
	reconcileWritten = time.Minute // so that a second home on the same log is noticed
	reconcileIdle    = 15 * time.Minute
	reconcileDeep    = 7 * 24 * time.Hour
)

// Run looks after the store until ctx ends: it probes, reconciles, audits,
// repairs and collects, and gives way to clients.
func (s *Store) Run(ctx context.Context) {
	c := s.newCarer()
	if err := s.TakeOver(ctx); err != nil && ctx.Err() == nil {
		s.log.Warn("the recovered store is not up to date yet", "error", err) // The jobs below try again.
	}
	s.noteTakeOver()
	s.tended.Store(true)
	defer s.payMirrors(ctx)
	if fleet := s.db.Fleet(); fleet != nil && s.host == nil {
		fleet.Serve(true)
		defer fleet.Serve(false)
	}
	var jobs sync.WaitGroup
	start := func(name string, every, backoff time.Duration, wake <-chan struct{}, job func(context.Context) error) {
		jobs.Go(func() { s.repeat(ctx, name, func() time.Duration { return every }, backoff, wake, job) })
	}
	start("probing", watchEvery, watchEvery, nil, func(ctx context.Context) error {
		s.replica.ProbeDue(ctx)
		return nil
	})
	start("timing the links", repairEvery, repairEvery, nil, func(ctx context.Context) error {
		s.replica.TimeBandwidth(ctx, replica.TimeDue, s.newPace())
		return nil
	})
	start("keeping the logs", watchEvery, reconcileBehind, nil, c.keepLogs)
	start("expiry", watchEvery, time.Minute, nil, s.dutyOf("expiry", s.expireAll))
	start("auditing", auditEvery, time.Minute, nil, s.dutyOf("auditing", c.audit))
	start("repair", repairEvery, maxBackoff, s.replica.Changed(), s.dutyOf("repair", c.repair))
	collectEvery := func() time.Duration { return min(max(s.tuned().CollectGrace, collectSoonest), collectLatest) }
	jobs.Go(func() { s.repeat(ctx, "collection", collectEvery, maxBackoff, nil, s.dutyOf("collection", c.collect)) })
	start("following members", watchEvery, watchEvery, nil, s.watchAll)
	jobs.Go(func() { s.runGuests(ctx) })
	jobs.Wait()
}

// payMirrors gives the mirrors what they were passed over for, as nothing will after Run.
func (s *Store) payMirrors(ctx context.Context) {
	s.tended.Store(false)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), reconcileBehind)
	defer cancel()
	for _, safe := range s.ownLogs() {
		if safe.log.Owes() {
			_ = safe.log.Shrink(ctx, false) // The entries have their quorum, and the next start levels them.
		}
	}
}

// repeat runs a job at intervals or when woken, and logs a failure once.
func (s *Store) repeat(ctx context.Context, name string, every func() time.Duration, backoff time.Duration, wake <-chan struct{}, job func(context.Context) error) {
	wait, failure := every(), ""
	for pause.For(ctx, watchEvery) {
		select {
		case <-time.After(wait - watchEvery):
		case <-wake:
		case <-ctx.Done():
			return
		}
		err := job(ctx)
		if err == nil || ctx.Err() != nil {
			wait, failure = every(), ""
			continue
		}
		if wait = min(2*wait, backoff); err.Error() != failure {
			failure = err.Error()
			s.log.Warn(name+" is held up", "reason", failure)
		}
	}
}

// A carer is what the background jobs remember between runs. Each field
// belongs to one job.
type carer struct {
	store *Store

	online     []replica.ID
	reconciled map[replica.ID]reconciliation

	auditor *replica.Auditor
	savedAt time.Time
	sweptAt time.Time
}

type reconciliation struct {
	at  time.Time
	seq uint64
}

const keyVerified = "verified"

func (s *Store) newCarer() *carer {
	return &carer{store: s, reconciled: map[replica.ID]reconciliation{}, auditor: s.replica.NewAuditor()}
}

func (c *carer) keepLogs(ctx context.Context) error {
	s := c.store
	var online []replica.ID
	for _, m := range s.replica.Mirrors() {
		if m.Online {
			online = append(online, m.ID)
		}
	}
	if slices.ContainsFunc(online, func(id replica.ID) bool { return !slices.Contains(c.online, id) }) {
		clear(c.reconciled) // It may have missed entries, or have the ones that we miss.
	}
	c.online = online

	var errs []error
	if s.OnDuty("mirrors") { // Gateways that see the backends differently must not undo each other's choice.
		errs = append(errs, s.settle(ctx), s.updateAllMirrors(ctx))
	}
	if s.host == nil && s.state.log.Status().Seq == 0 && len(online) == 0 || errors.Is(s.writable(), errRemoved) {
		return nil // There is nothing to keep yet.
	}
	for _, safe := range s.ownLogs() {
		errs = append(errs, safe.named(c.keepLog(ctx, safe)))
	}
	return errors.Join(errs...)
}

func (c *carer) keepLog(ctx context.Context, safe *Safe) error {
	s, status, last := c.store, safe.log.Status(), c.reconciled[safe.laneID]
	if safe.log.WantsShrinking() {
		if err := safe.log.Shrink(ctx, false); err != nil {
			return err
		}
	}
	every := reconcileIdle
	if safe.log.Behind() || !status.CaughtUp {
		every = reconcileBehind
	} else if status.Seq != last.seq || len(status.Problems) > 0 {
		every = reconcileWritten
	}
	now := s.now()
	if now.Sub(last.at).Abs() < every {
		return nil
	}
	c.reconciled[safe.laneID] = reconciliation{now, status.Seq}
	verified, err := loadValue[time.Time](ctx, s.db, safe.laneID, keyVerified)
	if err != nil {
		return err
	}
	deep := !verified.IsZero() && now.Sub(verified).Abs() > reconcileDeep
	if _, err = safe.log.Reconcile(ctx, journal.ReconcileOptions{Deep: deep}); err == nil && (deep || verified.IsZero()) {
		err = saveValue(ctx, s.db, safe.laneID, keyVerified, now)
	}
	return err
}

func (c *carer) audit(ctx context.Context) error {
	s := c.store
	err := c.auditor.Step(ctx, idsOf(s.allLanes()), s.newPace())
	if time.Since(c.savedAt) > time.Minute {
		c.savedAt, err = time.Now(), errors.Join(err, s.saveStandings(ctx))
	}
	return err
}

func (c *carer) repair(ctx context.Context) error {
	var r RepairReport
	err := c.store.repairPass(ctx, replica.RepairOptions{Pace: c.store.newPace()}, &r)
	if r.Rebuilt+r.Recoded+r.Moved > 0 {
		c.store.log.Info("repaired", "shards", r.Rebuilt, "recoded_segments", r.Recoded, "moved_contents", r.Moved)
	}
	return errors.Join(err, joinProblems(r.Problems))
}

// collect lists the backends only a few times in each grace period: that is
// the one job whose cost grows with what they hold.
func (c *carer) collect(ctx context.Context) error {
	s, grace := c.store, c.store.tuned().CollectGrace
	if errors.Is(s.writable(), errRemoved) {
		return nil
	}
	sweep := s.now().Sub(c.sweptAt) > min(max(grace/4, 5*time.Second), 6*time.Hour)
	if sweep {
		c.sweptAt = s.now()
	}
	r, err := s.collect(ctx, &collection{CollectOptions: CollectOptions{Grace: grace}, routine: true, sweep: sweep, pace: s.newPace()})
	if r.FreedBytes > 0 {
		s.log.Info("collected", "segments", r.Segments, "orphans", r.Orphans, "bytes", r.FreedBytes)
	}
	return errors.Join(err, joinProblems(r.Problems))
}

func joinProblems(problems []string) error {
	if len(problems) == 0 {
		return nil
	}
	return errors.New(strings.Join(problems, "; "))
}
