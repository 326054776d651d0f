package roster

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A history is signed by owners 0, the creator, to 5.
type history struct {
	Charter
	events []Event
}

func identity(owner int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(slices.Repeat([]byte{byte(owner)}, ed25519.SeedSize))
}

func id(owner int) MemberID { return IDOf(identity(owner)) }

// newHistory makes admins of some owners, in order.
func newHistory(admins ...int) *history {
	h := &history{Charter: Charter{Creator: id(0), Secret: make([]byte, seal.KeySize)}}
	for _, owner := range admins {
		h.sign(0, h.events, &Change{id(owner), Admin})
	}
	return h
}

func (h *history) sign(author int, seen []Event, change *Change) Event {
	e, _ := h.Seal(identity(author), Event{Parents: Fold(h.Charter, seen).Heads(), At: int64(len(h.events)), Change: change})
	h.events = append(h.events, e)
	return e
}

func (h *history) roles(events []Event) (roles [6]Role) {
	state := Fold(h.Charter, events)
	for owner := range roles {
		roles[owner] = state.Role(id(owner))
	}
	return roles
}

func TestOfTwoWhoRemoveEachOtherTheSeniorStays(t *testing.T) {
	h := newHistory(1, 2)
	before := slices.Clone(h.events)
	h.sign(2, before, &Change{Member: id(1)})
	h.sign(1, before, &Change{Member: id(2)})
	if got, want := h.roles(h.events), [6]Role{Superadmin, Admin}; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// randomEvents lets owners sign any change on any part of what there is.
func (h *history) randomEvents(random *rand.Rand, count int, authors ...int) {
	for range count {
		change := Change{id(random.IntN(6)), []Role{"", "", Read, Add, Admin, Superadmin}[random.IntN(6)]}
		seen := slices.DeleteFunc(slices.Clone(h.events), func(Event) bool { return random.IntN(8) == 0 })
		h.sign(authors[random.IntN(len(authors))], seen, &change)
	}
}

func TestAnyOrderOfDeliveryEndsInOneState(t *testing.T) {
	for seed := range uint64(60) {
		random, h := rand.New(rand.NewPCG(seed, 1)), newHistory(1, 2, 3)
		h.randomEvents(random, 12, 0, 1, 2, 3, 4, 5)
		describe := func(events []Event) (text string) {
			for _, m := range Fold(h.Charter, events).Members {
				text += fmt.Sprintln(m.ID, m.Role, m.Terms)
			}
			return text
		}
		want := describe(h.events)
		for range 4 {
			delivered := slices.Concat(h.events, h.events[:5]) // Some arrive twice.
			random.Shuffle(len(delivered), func(i, j int) { delivered[i], delivered[j] = delivered[j], delivered[i] })
			if got := describe(delivered); got != want {
				t.Fatalf("seed %d: got\n%s\nwant\n%s", seed, got, want)
			}
		}
	}
}

func TestARemovedMemberCannotBackdate(t *testing.T) {
	for seed := range uint64(60) {
		random, h := rand.New(rand.NewPCG(seed, 2)), newHistory(1, 2, 3)
		if seed%2 == 0 {
			h.sign(1, h.events, &Change{Member: id(2)})
		} else { // A junior's removal is final once a senior has seen it.
			h.sign(3, h.events, &Change{Member: id(2)})
			if !Fold(h.Charter, h.events).WantsWitness(id(1)) {
				t.Fatal("the senior does not bear witness")
			}
			h.sign(1, h.events, nil)
		}
		want := h.roles(h.events)
		h.randomEvents(random, 10, 2, 2, 4, 5) // With whoever it may have let in.
		if got := h.roles(h.events); got != want {
			t.Fatalf("seed %d: got %q, want %q", seed, got, want)
		}
	}
}

func TestNoKeyIsFitAfterTwoRemovalsAtOnce(t *testing.T) {
	h := newHistory(1, 2, 3)
	heads := Fold(h.Charter, h.events).Heads()
	for author, removed := range []int{2, 3} {
		secret := seal.Secret{All: seal.Random(seal.KeySize)}
		e := Event{Parents: heads, Change: &Change{Member: id(removed)}, NewKey: Announce(uint32(removed), secret)}
		wrap, err := h.WrapFor(id(5-removed), Admin, seal.Secrets{uint32(removed): secret, 9: secret})
		if err != nil {
			t.Fatal(err)
		}
		e.Wraps = []Wrap{wrap}
		e, _ = h.Seal(identity(author), e)
		h.events = append(h.events, e)
		state := Fold(h.Charter, h.events)
		if _, fit := state.WriteEpoch(); fit != (author == 0) {
			t.Errorf("after removal %d, a key is fit: %v", author+1, fit)
		}
		if got := state.Unwrap(identity(5 - removed)); len(got) != 1 || !got[uint32(removed)].Whole() {
			t.Errorf("a member unwraps %d keys, and not just the announced one", len(got))
		}
	}
}

func FuzzOpen(f *testing.F) {
	h := newHistory()
	e, blob := h.Seal(identity(0), Event{Change: &Change{id(1), Read}})
	f.Add(blob, false)
	plain, _ := h.box().Open(blob[1:], h.Safe[:])
	f.Add(plain, true)
	f.Fuzz(func(t *testing.T, data []byte, boxed bool) {
		if boxed { // As any member could.
			data = append([]byte{format}, h.box().Seal(data, h.Safe[:])...)
		}
		if opened, err := h.Open(data); err == nil && opened.Author == e.Author && opened.Hash != e.Hash {
			t.Fatal("a made-up event was opened")
		}
	})
}

func TestWhatWasIgnoredStaysSoWhenItsAuthorIsBack(t *testing.T) {
	h := newHistory(1, 2)
	before := slices.Clone(h.events)
	h.sign(0, before, &Change{Member: id(1)})
	h.sign(1, before, &Change{id(4), Admin})
	h.sign(1, h.events, &Change{Member: id(2)})
	h.sign(0, h.events, &Change{id(1), Admin})
	h.sign(1, h.events, &Change{id(5), Read})
	if got, want := h.roles(h.events), [6]Role{Superadmin, Admin, Admin, "", "", Read}; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestALaterFormatIsBelievedOnlyIfItIsSigned(t *testing.T) {
	h := newHistory()
	e, blob := h.Seal(identity(1), Event{})
	blob[0]++
	if _, err := h.Open(blob); !errors.Is(err, errSignature) {
		t.Errorf("a changed first byte gives %v", err)
	}
	signed := signedEvent{record.Encode(e), ed25519.Sign(identity(1), append(h.signed(e.Hash), blob[0]))}
	if got, err := h.Open(append(blob[:1], h.box().Seal(record.Encode(signed), h.Safe[:])...)); !errors.Is(err, ErrNewerFormat) || got.Author != id(1) {
		t.Errorf("got %v by %v", err, got.Author)
	}
}

func TestAJuniorsManifestCallsForAWitness(t *testing.T) {
	h := newHistory()
	h.sign(0, h.events, &Change{id(1), Superadmin})
	e, _ := h.Seal(identity(1), Event{Parents: Fold(h.Charter, h.events).Heads(), Manifest: &Manifest{AppendOnly: true}})
	if h.events = append(h.events, e); !Fold(h.Charter, h.events).WantsWitness(id(0)) {
		t.Error("the creator is not asked to witness it")
	}
	if h.sign(0, h.events, nil); Fold(h.Charter, h.events).WantsWitness(id(0)) {
		t.Error("the creator is asked again")
	}
}

func TestEitherOfTwoEqualGrantsGivesTheRole(t *testing.T) {
	for seen := range 2 {
		h := newHistory(1)
		before := slices.Clone(h.events)
		grants := []Event{h.sign(0, before, &Change{id(2), Admin}), h.sign(0, before, &Change{id(2), Admin})}
		h.sign(2, append(before, grants[seen]), &Change{Member: id(1)})
		if h.roles(h.events)[1] != "" {
			t.Errorf("a removal by one who had seen grant %d was undone", seen)
		}
	}
}

func TestAnOldGrantDoesNotRideOnALaterOne(t *testing.T) {
	h := newHistory(1, 3)
	before := slices.Clone(h.events)
	first, second := h.sign(0, before, &Change{id(2), Admin}), h.sign(1, before, &Change{id(2), Admin})
	demotion := h.sign(0, slices.Concat(before, []Event{first}), &Change{id(2), Add})
	h.sign(2, slices.Concat(before, []Event{second}), &Change{Member: id(3)})
	h.sign(0, slices.Concat(before, []Event{first, demotion}), &Change{id(2), Admin})
	if got, want := h.roles(h.events), [6]Role{Superadmin, Admin, Admin, Admin}; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAGrantStandsBesideTwoThatRaiseTheRoleInSteps(t *testing.T) {
	h := newHistory(1)
	h.sign(0, h.events, &Change{id(2), Read})
	h.sign(0, h.events, &Change{id(3), Read})
	before := slices.Clone(h.events)
	h.sign(0, h.events, &Change{id(2), Add})
	h.sign(0, h.events, &Change{id(2), Admin})
	grant := h.sign(1, before, &Change{id(2), Admin})
	h.sign(2, append(before, grant), &Change{Member: id(3)})
	if got, want := h.roles(h.events), [6]Role{Superadmin, Admin, Admin}; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
