package safe

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

// A guest is a Store of one joined safe. It has the creator's backends and an
// index of its own, so that nothing of the host's can end up there, or the
// other way round. It has no state: the host's note stands for it.

func (s *Store) openGuest(ctx context.Context, rec safeRecord) (_ *Store, err error) {
	a := rec.Joined
	o := s.tuned().forGuest(a.Code)
	o.Dir = filepath.Join(o.Dir, "joined", a.Charter.Safe.String())
	guest, err := newStore(ctx, o, s, a.Markers)
	if err != nil {
		return nil, err
	}
	guest.access.Store(a)
	guest.attachMirrors(a.Backends)
	own := &Safe{store: guest, laneID: a.Charter.LaneOf(s.me), safeID: a.Charter.Safe, member: s.me, record: rec, keys: newKeys(nil)}
	if err = own.openLog(ctx, true); err == nil {
		guest.safes[own.laneID] = own
		own.settings.Store(&index.Settings{Settings: rec.Settings})
		err = own.joinGroup(ctx, a.Charter, a.Anchor)
	}
	if err == nil {
		err = guest.loadForwardings(ctx, a.Forwarding, s.notesOf(noteForwarding)[a.Charter.Safe.String()])
	}
	if err != nil {
		return nil, errors.Join(err, guest.release())
	}
	return guest, nil
}

// joined returns a guest's safe.
func (s *Store) joined() *Safe { return s.allSafes()[0] }

func (s *Store) removeDir() error { return os.RemoveAll(s.options.Dir) }

// dismiss lets go of the guest of a safe that was left.
func (s *Store) dismiss(guest *Store) {
	var err error
	if s.db.Fleet() == nil {
		err = guest.release()
	} else { // Its jobs may hold a lock while they wait for the Refresh that this is part of.
		s.dismissing.Go(func() { _ = guest.release() })
	}
	if err = errors.Join(err, guest.removeDir()); err != nil {
		s.log.Warn("the index of a safe that was left could not be removed", "error", err)
	}
}

// attachMirrors connects a guest to the creator's backends that are new to it.
func (s *Store) attachMirrors(records []replica.BackendRecord) {
	s.replica.Remember(records...)
	s.connecting.Lock()
	defer s.connecting.Unlock()
	for _, r := range records {
		if r.Service == replica.Drained || s.connected[r.ID] == r.Location {
			continue
		}
		a := s.access.Load()
		driver := s.connect(Mirror{r.Name, r.Kind, r.Location, a.Credentials[r.Location], a.Charter.Creator, a.Charter.Safe})
		s.connected[r.ID] = r.Location
		s.replica.Attach(replica.BackendSpec{
			Name: r.Name, Kind: r.Kind, Location: r.Location, Domain: r.Domain, Tags: r.Tags, Fallback: r.Fallback, Driver: driver,
			IfMissing: fmt.Sprintf("the safe is not at %.200q: mount that, or say in a [[mirror]] table where it is here", r.Location),
		})
	}
}

func (s *Store) connect(m Mirror) backends.Backend {
	connect := s.options.Connect
	if connect == nil {
		connect = connectFolder
	}
	driver, err := connect(m)
	if err != nil {
		return unconnected{err}
	}
	return driver
}

func connectFolder(m Mirror) (backends.Backend, error) {
	if m.Kind != "local" {
		return nil, fmt.Errorf("a mirror of the kind %q takes Options.Connect", m.Kind)
	}
	return backends.Harden(local.New(m.Location), backends.Limits{}), nil
}

// unconnected is a mirror that is offline for want of a driver, and says why.
type unconnected struct{ why error }

func (u unconnected) Put(context.Context, string, backends.Blob) error { return u.why }
func (u unconnected) Get(context.Context, string, int64, []byte) error { return u.why }
func (u unconnected) Delete(context.Context, string) error             { return u.why }
func (u unconnected) Stat(context.Context, string) (backends.Info, error) {
	return backends.Info{}, u.why
}
func (u unconnected) List(context.Context, string, func(backends.Info) error) error { return u.why }

func (s *Store) guestOf(id replica.ID) *Store {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.guests[id]
}

func (s *Store) allGuests() []*Store {
	s.mu.RLock()
	guests := slices.Collect(maps.Values(s.guests))
	s.mu.RUnlock()
	slices.SortFunc(guests, func(a, b *Store) int { return byName(a.joined(), b.joined()) })
	return guests
}

// runGuests gives each guest jobs of its own, so that one's slow mirrors hold up no other.
func (s *Store) runGuests(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	stops := map[*Store]context.CancelFunc{}
	for more := true; more; more = pause.For(ctx, watchEvery) {
		guests := s.allGuests()
		for _, guest := range guests {
			if stops[guest] == nil {
				ctx, stop := context.WithCancel(ctx)
				stops[guest] = stop
				running.Go(func() { guest.Run(ctx) })
			}
		}
		for guest, stop := range stops {
			if !slices.Contains(guests, guest) {
				stop()
				delete(stops, guest)
			}
		}
	}
}

// addGuests takes the joined safes into a status.
func (s *Store) addGuests(ctx context.Context, status *Status) error {
	for _, guest := range s.allGuests() {
		safe := guest.joined()
		if safe.group.Load().role() == "" {
			status.Notices = append(status.Notices, "safe "+safe.title()+": this owner is not a member now, and sees nothing new")
			continue
		}
		theirs, err := guest.KnownStatus(ctx)
		if err != nil {
			return safe.named(err)
		}
		status.Segments.Add(theirs.Segments)
		status.LostObjects, status.Notices = append(status.LostObjects, theirs.LostObjects...), append(status.Notices, theirs.Notices...)
		status.Problems = append(status.Problems, theirs.Problems...)
		for _, b := range theirs.Backends {
			if !b.Online && !b.Drained {
				status.Problems = append(status.Problems, fmt.Sprintf("safe %s: its mirror %q is offline: %s", safe.title(), b.Name, b.Problem))
			}
		}
	}
	return nil
}

// activeGuests are those in whose safe this owner still has a role.
func (s *Store) activeGuests() []*Store {
	return slices.DeleteFunc(s.allGuests(), func(guest *Store) bool { return guest.writable() != nil })
}
