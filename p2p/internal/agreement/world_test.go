package agreement

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"log/slog"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

const (
	day   = 24 * time.Hour
	epoch = 10 * day
	// unit is the allowance in the tests' quota.
	unit  = 16 << 10
	quota = 16 * unit
	price = 70
	rate  = 100
	node  = "lendernode"
)

var errLost = errors.New("lost on the way")

func keyOf(seed byte) (ed25519.PrivateKey, string) {
	key := ed25519.NewKeyFromSeed(backendtest.Bytes(seed, ed25519.SeedSize))
	return key, hex.EncodeToString(key.Public().(ed25519.PublicKey))
}

// A world is a lender whose disk outlives it, and the borrowers' clock.
type world struct {
	t     testing.TB
	owner string
	blobs backends.Backend
	files map[string][]byte
	// accounts is the lending package's own file.
	accounts []byte
	space    *lending.Lender
	desk     *Desk

	now time.Time
	// skew is how far the lender's clock is off.
	skew time.Duration
	// alone means that the lender hears from nobody.
	alone bool
	// write and carry stand for the lender's disk and the network.
	write func(store func()) error
	carry func(deliver func() (Bill, error)) (Bill, error)
}

func newWorld(t testing.TB) *world {
	w := &world{t: t, blobs: backendtest.NewMemory(), files: map[string][]byte{}, now: time.Unix(1_800_000_000, 0)}
	w.mend()
	w.restart()
	w.must(w.desk.SetOffer(Offer{Price: price, EpochSeconds: int64(epoch.Seconds()), Kickback: rate}))
	return w
}

func (w *world) mend() {
	w.write = func(store func()) error { store(); return nil }
	w.carry = func(deliver func() (Bill, error)) (Bill, error) { return deliver() }
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) refused(err error, want string) {
	w.t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		w.t.Fatalf("got error %v, want one with %q", err, want)
	}
}

func (w *world) restart() {
	store, err := lending.Open(w.t.Context(), w.blobs, quota)
	w.must(err)
	log := slog.New(slog.DiscardHandler)
	w.space = lending.NewLender(store)
	w.must(w.space.Resume(w.accounts, func(content []byte) error { w.accounts = content; return nil }, log))
	key, owner := keyOf(99)
	w.owner = owner
	w.desk, err = OpenDesk(DeskOptions{
		Key: key, Owner: owner, Nodes: []string{node}, Space: w.space, Saved: maps.Clone(w.files), Period: 10 * time.Minute, Log: log,
		Write: func(name string, content []byte) error { return w.write(func() { w.files[name] = content }) },
		Now:   func() time.Time { return w.now.Add(w.skew) },
	})
	w.must(err)
}

func (w *world) tend() error {
	w.now = w.now.Add(day)
	w.space.CountGifts(nil)
	return w.space.Tend(w.t.Context(), day, w.owner, []lending.Contact{{Owner: "witness", Online: !w.alone}})
}

func (w *world) pass(d time.Duration) {
	w.t.Helper()
	for ; d > 0; d -= day {
		w.must(w.tend())
	}
}

// A borrower is one gateway.
type borrower struct {
	*Payer
	w      *world
	key    ed25519.PrivateKey
	caller Caller
	audit  func() (Proofs, error)
}

func (w *world) borrower(seed byte) *borrower {
	key, owner := keyOf(seed)
	b := &borrower{w: w, key: key, caller: Caller{Owner: owner, Invited: true}, audit: func() (Proofs, error) { return Proofs{Passed: 540}, nil }}
	b.restart(nil)
	return b
}

func (b *borrower) restart(saved []Entry) {
	w := b.w
	b.Payer = NewPayer(PayerOptions{
		Key: b.key, Owner: b.caller.Owner, Lender: w.owner, Now: func() time.Time { return w.now },
		Audit: func(context.Context) (Proofs, error) { return b.audit() },
		Call: func(_ context.Context, request Request) (Bill, error) {
			sent := Encode(request)
			return w.carry(func() (Bill, error) {
				request, err := Decode[Request](sent)
				w.must(err)
				w.space.Admit(b.caller.Owner, b.caller.Trusted)
				bill, err := w.desk.Answer(b.caller, request)
				if err != nil {
					return Bill{}, err
				}
				return Decode[Bill](Encode(bill))
			})
		},
	})
	b.Load(func(number int) (Entry, bool) {
		if number > len(saved) {
			return Entry{}, false
		}
		return saved[number-1], true
	})
}

func (b *borrower) propose(want Proposal) error {
	want.MaxPrice = MaxCredits
	return b.Propose(b.w.t.Context(), node, want)
}

func (b *borrower) settle() { b.w.t.Helper(); b.w.must(b.Settle(b.w.t.Context())) }

func (b *borrower) put(name string, size int) error {
	b.w.space.Admit(b.caller.Owner, b.caller.Trusted)
	return b.w.space.View(b.caller.Owner).Put(b.w.t.Context(), name, backends.Blob{make([]byte, size)})
}

// tenant returns a borrower who keeps more than barter would let it.
func (w *world) tenant(seed byte, want Proposal) *borrower {
	w.t.Helper()
	b := w.borrower(seed)
	want.Size = 4 * unit
	w.must(b.propose(want))
	w.must(b.put("blob", 3*unit))
	return b
}

func (b *borrower) wantBlob(want bool) {
	b.w.t.Helper()
	if _, err := b.w.space.View(b.caller.Owner).Stat(b.w.t.Context(), "blob"); (err == nil) != want {
		b.w.t.Fatalf("the blob should be there: %v, but got %v", want, err)
	}
}

// wantEvictedIn lets that time go by.
func (b *borrower) wantEvictedIn(d time.Duration) {
	b.w.t.Helper()
	b.w.pass(d - day)
	b.wantBlob(true)
	b.w.pass(day)
	b.wantBlob(false)
}

func (b *borrower) summary() Summary {
	b.w.t.Helper()
	s, found := b.Summary()
	if !found {
		b.w.t.Fatal("there is no ledger")
	}
	return s
}
