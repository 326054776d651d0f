package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

// A sync goes round again if the roster changed meanwhile, this often.
const syncRounds = 4

// SyncOptions say how Safe.Sync deals with trouble.
type SyncOptions struct {
	// AcceptLoss takes over a removed member's lane even though part of it cannot be read.
	AcceptLoss bool
}

// A SyncReport is what was found on the mirrors and could not be applied.
type SyncReport struct {
	// Problems may pass, or need attention.
	Problems []string `json:"problems"`
	// Ignored is what someone wrote without the right.
	Ignored []string `json:"ignored"`
}

type laneReport struct {
	SyncReport
	blind string // why a name that is not found may exist all the same
}

// Sync applies what other members have written. Run does that by itself.
func (s *Safe) Sync(ctx context.Context, o SyncOptions) (SyncReport, error) {
	if o.AcceptLoss {
		s.store.noteTakeOver()
	}
	s.store.replica.Probe(ctx)
	if err := s.store.askForwardings(ctx, false); err != nil {
		return SyncReport{}, err
	}
	g := s.group.Load()
	if g == nil {
		return SyncReport{[]string{}, []string{}}, s.log.CatchUp(ctx)
	}
	err := g.sync(ctx, o)
	return g.report.Load().SyncReport, err
}

func (g *group) sync(ctx context.Context, o SyncOptions) error {
	if err := g.syncing.takeAsIs(ctx); err != nil {
		return err
	}
	defer g.syncing.give()
	return g.syncSince(ctx, o, g.readTouches(ctx))
}

// syncSince reads the roster, the lanes and the roster again, so whatever a
// member wrote after its removal is never acted on. The touches were read first.
func (g *group) syncSince(ctx context.Context, o SyncOptions, touches map[replica.ID]touch) error {
	report := &laneReport{SyncReport{[]string{}, []string{}}, g.report.Load().blind}
	var followed *roster.State
	var garbage int
	tend := func() error {
		garbage = len(g.garbage)
		return g.tendRoster(ctx)
	}
	err := g.withRoster(ctx, tend)
	if news, failure := g.followForwarding(ctx); failure != nil {
		err = failure
	} else if news {
		err = g.withRoster(ctx, tend)
	}
	for round := 0; err == nil && followed != g.state.Load(); round++ {
		if followed = g.state.Load(); round == syncRounds {
			err = fmt.Errorf("%w: the safe's members keep changing", replica.ErrUnavailable)
			break
		}
		report = g.followLanes(ctx, followed, o)
		err = g.withRoster(ctx, tend)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err = g.store.explainRefusal(ctx, err); err != nil {
		report.Problems = append(report.Problems, err.Error())
		g.withdrawRemoved(ctx)
	} else {
		g.followed.Store(followed)
		g.upkeepTrouble.Store(new(errors.Join(g.issuePasses(ctx), g.levelStandIns(ctx))))
	}
	for _, step := range g.state.Load().History {
		if step.Ignored != nil {
			report.Ignored = append(report.Ignored, fmt.Sprintf("a change of the roster by %v: %v", step.Author, step.Ignored))
		}
	}
	if garbage > 0 {
		report.Ignored = append(report.Ignored, fmt.Sprintf("%d blobs in the roster's folder that are no signed event", garbage))
	}
	if news := len(report.Ignored) - len(g.report.Load().Ignored); news > 0 {
		g.store.log.Warn("something was written without the right, and is ignored; see `safe sync`", "safe", g.own.title(), "count", news)
	}
	g.report.Store(report)
	g.touches, g.syncedAt = touches, g.store.now()
	return err
}

func (g *group) followLanes(ctx context.Context, state *roster.State, o SyncOptions) *laneReport {
	report := &laneReport{SyncReport: SyncReport{[]string{}, []string{}}}
	if state.Role(g.store.me) == "" {
		report.Problems = append(report.Problems, "this owner is no longer a member, and sees nothing new; `safe leave` forgets the safe")
		return report
	}
	for _, lane := range g.allLanes() {
		member := cmp.Or(state.Member(lane.member), &roster.Member{})
		ignored, err := g.follow(ctx, state, lane, member, o)
		status, whose := lane.log.Status(), fmt.Sprintf("the lane of member %v: ", lane.member)
		if ignored += status.Ignored; ignored > 0 {
			report.Ignored = append(report.Ignored, fmt.Sprintf("%s%d entries or changes that their writer had no right to make", whose, ignored))
		}
		if err != nil {
			report.Problems = append(report.Problems, whose+err.Error())
			if !status.Proven {
				report.blind = whose + err.Error()
			}
		}
	}
	return report
}

// follow applies the newest of a lane's streams that has begun, and takes the
// lane over if its term has come. It counts the entries that were set aside.
func (g *group) follow(ctx context.Context, state *roster.State, lane *Safe, member *roster.Member, o SyncOptions) (ignored int, _ error) {
	last := len(member.Terms) - 1
	bind := func(term int) error {
		b := journal.Binding{Stream: streamOf(member.Terms[term]), Names: state.Role(g.store.me).AtLeast(RoleRead)}
		b.Foreign = term < last || b.Author != g.store.me
		b.Tombstones = term == last && b.Author == member.ID && member.Role.AtLeast(RoleAdmin) && !state.Manifest.AppendOnly
		if err := lane.log.Bind(ctx, b); err != nil {
			return err
		}
		if err := lane.log.CatchUp(ctx); err != nil {
			return err
		}
		if reason := lane.log.Status().ReadOnly; reason != "" {
			return errors.New(reason)
		}
		return nil
	}
	if member.ID == state.Creator { // Its lane has one term, and is there from the start.
		return 0, errors.Join(bind(0), g.obeyRole(ctx, lane))
	}

	streams := lane.log.Streams(ctx)
	term := begunTerm(lane, member.Terms, streams)
	err := g.enough(streams.Heard, state.Sets...)
	if term < last && err != nil && !o.AcceptLoss { // A later stream may lie on the mirrors that are down.
		return 0, err
	}
	if term >= 0 {
		err = bind(term)
	} else if err = lane.log.Bind(ctx, journal.Binding{Stream: journal.Stream{Author: lane.member}, Foreign: true}); err == nil {
		err = lane.log.Vacate(ctx)
	}
	if term < last && member.Writer() == g.store.me && !g.store.OnlyReads() {
		if term >= 0 {
			err = readForTakeOver(ctx, lane, err, o)
		}
		if err == nil {
			err = lane.log.TakeOver(ctx, member.Terms[last].Begun, state.Mirrors.Set)
			g.touch(ctx)
		}
		if err == nil {
			err = bind(last)
		}
	}
	if err != nil {
		return 0, err
	}
	ignored, err = setAside(ctx, lane, streams)
	return ignored, errors.Join(err, g.obeyRole(ctx, lane))
}

// begunTerm returns the last term that has a log, or -1. A mirror that hides
// the stream that the index has applied cannot bring an older one back.
func begunTerm(lane *Safe, terms []roster.Term, streams journal.Streams) int {
	for i, term := range slices.Backward(terms) {
		stream := streamOf(term)
		if streams.Last[stream.ID(lane.laneID)] > 0 || lane.log.Binding().Stream == stream && lane.log.Status().Seq > 0 {
			return i
		}
	}
	return -1
}

// readForTakeOver fails unless the index has all that the former writer was told is stored.
func readForTakeOver(ctx context.Context, lane *Safe, followErr error, o SyncOptions) error {
	if followErr == nil && !lane.log.Status().Current {
		followErr = errors.New("too few of its mirrors were read")
	}
	if followErr == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	if !o.AcceptLoss {
		return fmt.Errorf("it cannot be taken over, so its former writer can still add to it. "+
			"Bring its mirrors back, or keep what can be read with `safe sync --accept-loss`: %w", followErr)
	}
	if err := lane.log.AcceptLoss(ctx, nil); err != nil {
		lane.store.log.Warn("a lane is taken over as far as it could be read", "safe", lane.title(), "reason", err)
	}
	return ctx.Err()
}

// setAside counts the entries of a lane's other streams that came past their cutoff.
func setAside(ctx context.Context, lane *Safe, streams journal.Streams) (count int, _ error) {
	pins, err := read(ctx, lane, func(v index.View) ([]record.Cutoff, error) { return v.Cutoffs(ctx) })
	for id, last := range streams.Last {
		var pinned uint64
		if i := slices.IndexFunc(pins, func(p record.Cutoff) bool { return string(p.Stream) == string(id[:]) }); i >= 0 {
			pinned = pins[i].Seq
		}
		if id != lane.log.Binding().ID(lane.laneID) && last > pinned {
			count += int(min(last-pinned, 1<<30))
		}
	}
	return count, err
}

// obeyRole takes back this owner's tombstones once the others no longer count them.
func (g *group) obeyRole(ctx context.Context, lane *Safe) error {
	if bound := lane.log.Binding(); bound.Foreign || bound.Tombstones || lane.log.Status().ReadOnly != "" || g.store.OnlyReads() {
		return nil
	}
	_, err := dropAll(ctx, lane, lane.log.Commit, false, func(v index.View, limit int) ([]record.Key, error) { return v.Tombstones(ctx, record.Key{}, limit) }, dropTombstone)
	return err
}

func dropTombstone(_ *journal.Tx, key record.Key, changes *record.Changes) error {
	changes.Name(record.NameChange{DropTombstone: &key})
	return nil
}
