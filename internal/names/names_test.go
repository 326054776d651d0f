package names

import (
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

func ownerKey() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)) }

func value(n int) string { return fmt.Sprintf("/sha256/%064x", n) }

// signed spells the signed bytes out, as another program would from the manual.
func signed(name string, sequence, resolves uint64, value string) Record {
	r := Record{Owner: hex.EncodeToString(ownerKey()[ed25519.SeedSize:]), Name: name, Sequence: sequence, Resolves: resolves, Value: value}
	lines := []string{"p2cstore name v1", r.Owner, name, fmt.Sprint(sequence), fmt.Sprint(resolves), value, ""}
	r.Signature = hex.EncodeToString(ed25519.Sign(ownerKey(), []byte(strings.Join(lines, "\n"))))
	return r
}

func TestBook(t *testing.T) {
	store := storetest.Open(t, safe.NewRecoveryKey(), t.TempDir())
	book, ctx := Open(store, ownerKey(), nil), t.Context()
	// expect returns a check of what a method of the book returned.
	expect := func(t *testing.T, want Record, frozen bool, forks int) func(Name, error) {
		return func(got Name, err error) {
			t.Helper()
			if err != nil || got.Record != want || got.Frozen != frozen || len(got.Forks) != forks {
				t.Fatalf("got %+v, %v\nwant %+v, frozen %v, %d forks", got, err, want, frozen, forks)
			}
		}
	}

	t.Run("the number only rises", func(t *testing.T) {
		expect(t, signed("a", 1, 0, value(1)), false, 0)(book.Set(ctx, "A", value(1)))
		expect(t, signed("a", 1, 0, value(1)), false, 0)(book.Set(ctx, "a", value(1)))
		expect(t, signed("a", 2, 0, ""), false, 0)(book.Set(ctx, "a", ""))
		expect(t, signed("a", 3, 0, value(2)), false, 0)(book.Set(ctx, "a", value(2)))
		expect(t, signed("a", 3, 0, value(2)), false, 0)(book.Import(ctx, Name{Record: signed("a", 1, 0, value(1))}))
		expect(t, signed("a", 9, 0, value(3)), false, 0)(book.Import(ctx, Name{Record: signed("a", 9, 0, value(3))}))
		if _, err := book.Resolve(ctx, "a", value(1)); !errors.Is(err, ErrNotFrozen) {
			t.Fatal(err)
		}
	})

	t.Run("a fork freezes the name until it is resolved", func(t *testing.T) {
		expect(t, signed("b", 1, 0, value(1)), false, 0)(book.Set(ctx, "b", value(1)))
		latest, rival := signed("b", 2, 0, value(2)), Name{Record: signed("b", 1, 0, value(7))}
		expect(t, latest, false, 0)(book.Set(ctx, "b", value(2)))
		expect(t, latest, true, 1)(book.Import(ctx, rival))
		expect(t, latest, true, 1)(book.Import(ctx, Name{Record: signed("b", 5, 0, value(8))}))
		if _, err := book.Set(ctx, "b", value(3)); !errors.Is(err, ErrFrozen) {
			t.Fatal(err)
		}
		if frozen, err := book.Frozen(ctx); err != nil || !slices.Equal(frozen, []string{"b"}) {
			t.Fatal(frozen, err)
		}
		settled := signed("b", 6, 5, value(2))
		expect(t, settled, false, 1)(book.Resolve(ctx, "b", value(2)))
		expect(t, settled, false, 1)(book.Import(ctx, rival))
		if frozen, err := book.Frozen(ctx); err != nil || len(frozen) > 0 {
			t.Fatal(frozen, err)
		}
		expect(t, settled, true, 2)(book.Import(ctx, Name{Record: signed("b", 6, 0, value(9))}))
		thawed := signed("b", 7, 6, value(9))
		expect(t, thawed, false, 2)(book.Import(ctx, Name{Record: thawed}))
	})

	t.Run("gateways on one index never sign a number twice", func(t *testing.T) {
		numbers := make([]uint64, 8)
		var writers sync.WaitGroup
		for i := range numbers {
			writers.Go(func() {
				name, err := Open(store, ownerKey(), nil).Set(ctx, "c", value(i))
				if numbers[i] = name.Sequence; err != nil {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		if slices.Sort(numbers); len(slices.Compact(slices.Clone(numbers))) != len(numbers) {
			t.Fatal(numbers)
		}
	})

	t.Run("only the owner's records count", func(t *testing.T) {
		changed := signed("d", 1, 0, value(1))
		changed.Value = value(2)
		if _, err := book.Import(ctx, Name{Record: changed}); !errors.Is(err, ErrInvalid) {
			t.Fatal(err)
		}
		other := Open(store, safe.NewRecoveryKey().Identity(), nil)
		if _, err := other.Import(ctx, Name{Record: signed("d", 1, 0, value(1))}); !errors.Is(err, ErrInvalid) {
			t.Fatal(err)
		}
		if _, err := book.Get(ctx, "d"); !errors.Is(err, ErrNotFound) {
			t.Fatal(err)
		}
	})
}

func TestParseBelievesOnlyTheEvidence(t *testing.T) {
	one, other := signed("a", 1, 0, value(1)), signed("a", 1, 0, value(2))
	for what, c := range map[string]struct {
		name          Name
		valid, frozen bool
	}{
		"said to be frozen": {Name{Record: one, Frozen: true}, true, false},
		"forked":            {Name{Record: one, Forks: []Fork{{one, other}}}, true, true},
		"resolved":          {Name{Record: signed("a", 2, 1, ""), Forks: []Fork{{one, other}}}, true, false},
		"one value twice":   {Name{Record: one, Forks: []Fork{{one, one}}}, false, false},
		"two numbers":       {Name{Record: one, Forks: []Fork{{one, signed("a", 2, 0, value(2))}}}, false, false},
		"two names":         {Name{Record: one, Forks: []Fork{{one, signed("b", 1, 0, value(2))}}}, false, false},
		"another site":      {Name{Record: signed("a", 1, 0, "//example.com")}, false, false},
		"number zero":       {Name{Record: signed("a", 0, 0, "")}, false, false},
	} {
		document, _ := json.Marshal(c.name)
		if got, err := Parse(document); (err == nil) != c.valid || got.Frozen != c.frozen {
			t.Errorf("%s: frozen %v, %v", what, got.Frozen, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	seed, _ := json.Marshal(signed("a", 1, 0, value(1)))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, document []byte) {
		if name, err := Parse(document); err == nil && name.Owner == signed("a", 1, 0, "").Owner && name.Value != value(1) {
			t.Fatalf("a value that was never signed: %+v", name)
		}
	})
}
