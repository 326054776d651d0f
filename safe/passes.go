package safe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/internal/pass"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

// passFor returns what a member may do on a peer. No role but a lane's writer
// can delete or replace what is sound in it.
func (g *group) passFor(state *roster.State, m *roster.Member, prefix string) pass.Pass {
	lanes, safe, markers := prefix+g.charter.LanePattern(pass.Any), prefix+g.charter.Safe.String(), prefix+g.store.markers().String()
	if m.ID == state.Creator {
		return pass.Pass{Read: pass.Patterns{prefix}, Write: pass.Patterns{lanes + "/", markers + blobs.LogFolder}}
	}
	p := pass.Pass{Read: pass.Patterns{lanes + "/", markers + blobs.MarkerFolder, prefix + standInMarker}, Mend: pass.Patterns{lanes + blobs.ShardFolder + string([]rune{pass.Any, pass.Any}) + "/"}}
	if m.ID == state.Agent() { // Without the creator's own log, its recovery would not find the safe.
		p.Read, p.Write = append(p.Read, markers+blobs.LogFolder), pass.Patterns{prefix + g.forwardingName(), prefix + g.touchName()}
	}
	if m.Role.AtLeast(RoleRead) {
		p.Add, p.Write = pass.Patterns{safe + "/roster/"}, pass.Patterns{prefix + g.touchName()}
	}
	if m.Role.AtLeast(RoleAdmin) || m.Role.AtLeast(RoleAdd) && state.Manifest.Relaxed { // It may have to take a lane over.
		p.Add = append(p.Add, lanes+blobs.LogFolder)
	}
	for _, other := range state.Members {
		if len(other.Terms) > 0 && other.Writer() == m.ID {
			p.Write = append(p.Write, prefix+other.Lane.String()+"/")
		}
	}
	return p
}

// An account is this owner's place on a peer, where part of a safe lies.
type account struct {
	backends.Backend
	name   string
	folder replica.ID // of the passes
	prefix string     // of the safe's blobs
}

// An issue is when an account's passes were last brought in line with which roster.
type issue struct {
	state *roster.State
	at    time.Time
}

func (g *group) accounts() (accounts []account) {
	state := g.state.Load()
	for _, m := range g.online() {
		isPeer := slices.ContainsFunc(state.Mirrors.Backends, func(b replica.BackendRecord) bool { return b.ID == m.ID && b.Kind == replica.KindPeer })
		if isPeer && !m.StandsIn() && g.store.me == state.Creator {
			accounts = append(accounts, account{m.Backend, m.Name, g.charter.Safe, ""})
		}
	}
	f := g.store.forwardingOf(g.charter.Safe)
	for _, in := range f.StandIns {
		if _, alive := g.store.replica.Answering()[in.For]; alive && in.Sponsor == g.store.me {
			accounts = append(accounts, g.store.accountOf(f, in))
		}
	}
	return accounts
}

// issuePasses is called with g.syncing held, and with the roster up to date.
func (g *group) issuePasses(ctx context.Context) error {
	if g.alone() {
		return nil
	}
	now := issue{g.state.Load(), g.store.now()}
	due := slices.DeleteFunc(g.accounts(), func(a account) bool {
		last := g.issued[a.name]
		return last.state == now.state && now.at.Sub(last.at).Abs() < defaultReplicaEvery
	})
	errs := make([]error, len(due))
	parallel.Each(due, func(i int, a account) { errs[i] = g.reissueOn(ctx, now.state, a) })
	for i, a := range due {
		if errs[i] == nil {
			g.issued[a.name] = now
		} else {
			errs[i] = fmt.Errorf("the members' passes on %q are not up to date: %w", a.name, errs[i])
		}
	}
	return errors.Join(errs...)
}

// withdrawRemoved keeps a removed member from keeping its pass by making syncs fail.
func (g *group) withdrawRemoved(ctx context.Context) {
	state := g.state.Load()
	for _, m := range state.Members {
		if m.Role == "" && g.followed.Load() != state {
			g.withdrawPass(ctx, m.ID)
		}
	}
}

// withdrawPass holds until the roster is next read whole, and shows the member still in it. It is called with g.syncing held.
func (g *group) withdrawPass(ctx context.Context, member MemberID) {
	clear(g.issued)
	parallel.Each(g.accounts(), func(_ int, a account) {
		if err := a.Delete(ctx, pass.Name(a.folder.String(), member.String())); err != nil {
			g.store.log.Warn("a member's pass could not be withdrawn", "backend", a.name, "error", err)
		}
	})
}

// reissueOn takes all passes off a stand-in that this owner did not mark, as anyone can name it the sponsor of one.
func (g *group) reissueOn(ctx context.Context, state *roster.State, a account) error {
	if a.prefix != "" {
		if _, err := a.safe().Stat(ctx, standInMarker); errors.Is(err, backends.ErrNotFound) {
			state = &roster.State{}
		} else if err != nil {
			return err
		}
	}
	return g.issueOn(ctx, state, a)
}

func (g *group) issueOn(ctx context.Context, state *roster.State, a account) error {
	wanted := map[string][]byte{}
	for _, m := range state.Members {
		if name := pass.Name(a.folder.String(), m.ID.String()); m.Role != "" && m.ID != g.store.me {
			wanted[name] = g.passFor(state, m, a.prefix).Sign(g.store.identity, name)
		}
	}
	there, err := blobs.Sizes(ctx, a, pass.Name(a.folder.String(), ""), roster.MaxEvents)
	if err != nil {
		return err
	}
	for name := range there {
		blob, _ := blobs.Read(ctx, a, name, pass.MaxSize) // One that cannot be read is replaced.
		if want := wanted[name]; want != nil && (bytes.Equal(blob, want) || a.Put(ctx, name, backends.Blob{want}) == nil) {
			delete(wanted, name)
		} else { // A full peer must not keep a right that was taken away.
			err = errors.Join(err, a.Delete(ctx, name))
		}
	}
	for name, blob := range wanted {
		err = cmp.Or(err, a.Put(ctx, name, backends.Blob{blob}))
	}
	return err
}
