package safe

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// island returns disks with the same locations as some others, and nothing on them.
func (w *world) island() []*disk {
	apart := &world{t: w.t, ctx: w.ctx}
	for range w.disks {
		apart.newDisk()
	}
	return apart.disks
}

// deliver copies the blobs that match from one copy of the mirrors to another.
func deliver(from, to []*disk, text string) {
	for i := range from {
		to[i].write(from[i].blobs(text))
	}
}

// Each admin works on a copy of the mirrors of its own, so that they act at
// once. Their blobs then reach each other piecemeal, in an order that the seed picks.
func TestAdminsActingAtOnceEndInTheSameState(t *testing.T) {
	t.Parallel()
	seeds := uint64(8)
	if testing.Short() {
		seeds = 1
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			duel(t, rand.New(rand.NewPCG(seed, 7)), seed%2 == 0)
		})
	}
}

func duel(t *testing.T, random *rand.Rand, mutual bool) {
	creator := newWorld(t, 1)
	members, mirrors := []*world{creator}, [][]*disk{creator.disks}
	everywhere := func() {
		for _, from := range mirrors {
			for _, to := range mirrors {
				deliver(from, to, "")
			}
		}
	}
	for _, role := range []Role{RoleAdmin, RoleAdmin, RoleAdmin, RoleAdd} {
		island := creator.island()
		m := stranger(t, island)
		creator.must(creator.safe().Grant(creator.ctx, m.id(), role))
		deliver(creator.disks, island, "")
		m.join(creator)
		m.put(fmt.Sprint("before/", len(members)), content(1, 9000))
		members, mirrors = append(members, m), append(mirrors, island)
	}
	everywhere()
	for _, m := range members {
		m.sync()
	}

	refused := func(err error) {
		if !errors.Is(err, ErrForbidden) {
			creator.must(err)
		}
	}
	if mutual {
		refused(members[1].safe().Revoke(creator.ctx, members[2].id()))
		refused(members[2].safe().Revoke(creator.ctx, members[1].id()))
	}
	for step := range 14 {
		i, j := random.IntN(len(members)), 1+random.IntN(len(members)-1)
		switch m := members[i]; random.IntN(6) {
		case 0:
			refused(m.safe().Revoke(m.ctx, members[j].id()))
		case 1:
			refused(m.safe().Grant(m.ctx, members[j].id(), []Role{RoleRead, RoleAdd, RoleAdmin}[random.IntN(3)]))
		case 2:
			refused(m.tryPut(fmt.Sprint("during/", step%3), content(uint64(step), 9000)))
		case 3:
			refused(m.tryRemove(fmt.Sprint("during/", step%3)))
		default: // Shards come before the entries that name them, as on a real mirror.
			for _, text := range []string{"/data/", "/log/", "/roster/"}[:2+random.IntN(2)] {
				deliver(mirrors[j], mirrors[i], text)
			}
			m.sync()
		}
	}
	for range 3 { // A sync may hand over keys or lanes, which the others then need.
		everywhere()
		for _, i := range random.Perm(len(members)) {
			members[i].sync()
		}
	}

	want := creator.describe()
	for i, m := range members {
		if slices.ContainsFunc(creator.safe().Members(), func(in Member) bool { return in.ID == m.id() }) {
			m.want(m.describe() == want, "member %d has\n%s\nand the creator\n%s", i, m.describe(), want)
			m.want(len(m.sync().Problems) == 0, "member %d: %q", i, m.sync().Problems)
		} else {
			m.wantError(m.tryPut("after", nil), ErrForbidden)
			_, has := m.safe().keys.Load().Epochs[creator.safe().keys.Load().Write]
			m.want(!has, "removed member %d has the key in use", i)
		}
		if i > 0 {
			creator.wantObject(fmt.Sprint("before/", i), content(1, 9000))
		}
	}
}

// describe gives the members and every version, which it reads.
func (w *world) describe() string {
	text := fmt.Sprintln(w.safe().Members())
	page, err := w.safe().ListVersions(w.ctx, ListOptions{})
	w.must(err)
	for _, o := range page.Items {
		_, err := w.tryGet(o.Name, GetOptions{Version: o.Version})
		w.must(err)
		text += fmt.Sprintln(o.Name, o.Version, o.ETag, o.Creator)
	}
	return text
}
