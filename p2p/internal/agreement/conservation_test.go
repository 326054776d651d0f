package agreement

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// An owner has two gateways, which share a log that may lag.
type owner struct {
	gateways [2]*borrower
	logged   []Entry
	fee      int64
	// seen is the longest ledger that either has ever held.
	seen []Entry
	// faults and failed are what its audits have found. An audit's number is its count of proofs.
	faults int64
	failed map[int64]bool
}

// A storm is a world in which anything may fail.
type storm struct {
	*world
	random *rand.Rand
	owners []*owner
	// sent has every request so far, to be delivered again at any time.
	sent  []func() (Bill, error)
	links []string
	// happened counts each kind of fault.
	happened map[string]int
}

func (s *storm) chance(what string, percent int) bool {
	happens := s.random.IntN(100) < percent
	if happens {
		s.happened[what]++
	}
	return happens
}

func (s *storm) rage() {
	crashed := false
	s.write = func(store func()) error {
		switch {
		case crashed:
		case s.chance("crash before a write", 3):
			crashed = true
		case s.chance("crash after a write", 3):
			store()
			crashed = true
		case s.chance("failed write", 3):
		case s.chance("write that only seems to fail", 3):
			store()
		default:
			store()
			return nil
		}
		return errLost
	}
	s.carry = func(deliver func() (Bill, error)) (Bill, error) {
		if s.sent = append(s.sent, deliver); s.chance("lost request", 6) {
			return Bill{}, errLost
		}
		if s.chance("replay", 25) { // Mostly of something recent, which could still fit.
			_, _ = s.sent[len(s.sent)-1-s.random.IntN(min(len(s.sent), 1<<s.random.IntN(10)))]()
		}
		bill, err := deliver()
		if crashed || s.chance("crash at rest", 1) {
			crashed = false
			s.restart()
			return Bill{}, errLost
		}
		if s.chance("lost reply", 6) {
			return Bill{}, errLost
		}
		return bill, err
	}
}

func (s *storm) addOwner(seed byte) {
	o := &owner{fee: 100 + int64(seed)*37, failed: map[int64]bool{}}
	for i := range o.gateways {
		o.gateways[i] = s.borrower(seed)
		o.gateways[i].audit = func() (Proofs, error) {
			number, fails := int64(len(o.failed)+1), s.chance("failed audit", 15)
			if o.failed[number] = fails; fails {
				o.faults++
				return Proofs{Passed: number, Failed: 1, Faults: o.faults}, nil
			}
			return Proofs{Passed: number, Faults: o.faults}, nil
		}
	}
	s.owners = append(s.owners, o)
}

func (s *storm) step() {
	ctx, o := s.t.Context(), s.owners[s.random.IntN(len(s.owners))]
	g := o.gateways[s.random.IntN(2)]
	switch n := s.random.IntN(100); {
	case n < 25:
		for range 1 + s.random.IntN(4) {
			_ = s.tend()
		}
	case n < 45:
		_ = g.Tend(ctx)
	case n < 55:
		_ = g.Settle(ctx)
	case n < 68:
		_ = g.propose(Proposal{Size: unit, Epochs: 2 + s.random.Int64N(8), ReadFee: o.fee, Renew: s.random.IntN(2) == 0})
	case n < 70:
		_ = g.End(ctx)
	case n < 92:
		author := s.owners[s.random.IntN(len(s.owners))].gateways[0].caller.Owner
		_, _, _ = g.Buy(ctx, author, s.links[s.random.IntN(len(s.links))], MaxCredits)
	default:
		s.happened["gateway crash"]++
		g.restart(o.logged)
	}
	entries := g.Entries()
	if len(entries) > len(o.seen) {
		o.seen = entries
	}
	if len(entries) > len(o.logged) && !s.chance("unsaved entries", 30) {
		o.logged = entries
	}
	// Whatever a borrower has been told stays on the lender's disk, as it was told.
	if n := len(entries); n > 0 {
		if !bytes.Contains(s.files[g.caller.Owner+suffix], []byte(entries[n-1].LenderSignature)) || entries[n-1].hash() != o.seen[n-1].hash() {
			s.t.Fatalf("entry %d was acknowledged, and is lost or changed", n)
		}
	}
}

// count goes by the entries and the test's own figures, and not by the package's sums.
func (s *storm) count() {
	var spent, kept int64 // by all borrowers, and by the lender
	owed, got := map[string]int64{}, map[string]int64{}
	for _, o := range s.owners {
		me := o.gateways[0].caller.Owner
		var balance, epochs, began int64
		var receipts []string
		for _, e := range o.gateways[0].Entries() {
			switch e.Kind {
			case Agreed:
				began = cmp.Or(began, e.Time)
			case Paid:
				if o.failed[e.Passed] || e.Passed == 0 {
					s.t.Fatalf("entry %d pays for an epoch whose audit did not pass", e.Number)
				}
				balance, kept, epochs = balance+price, kept+price, epochs+1
			case Withheld:
				epochs++
			case Fee:
				if slices.Contains(receipts, e.Receipt) {
					s.t.Fatalf("entry %d pays for a link again", e.Number)
				}
				fee := s.owners[slices.IndexFunc(s.owners, func(o *owner) bool { return o.gateways[0].caller.Owner == e.Author })].fee
				share := fee * rate / 255
				balance, kept, receipts = balance+fee, kept+fee-share, append(receipts, e.Receipt)
				owed[e.Author] += share
			case Kickback:
				balance += e.Amount
				got[me] -= e.Amount
			}
			if s.happened[string(e.Kind)]++; epochs*int64(epoch.Seconds()) > e.Time-began {
				s.t.Fatalf("entry %d settles more epochs than have gone by", e.Number)
			}
		}
		spent += balance
		lenders, err := Verify(s.desk.Statement(me))
		s.must(err)
		for _, g := range o.gateways {
			if own := g.summary(); own.Balance != balance || lenders.Balance != balance || own.Head != lenders.Head {
				s.t.Fatalf("the entries come to %d, but the borrower has %+v and the lender %+v", balance, own, lenders)
			}
		}
	}
	for author, want := range owed {
		if got[author] != want {
			s.t.Fatalf("readers paid %d for an author, who got %d", want, got[author])
		}
	}
	if spent != kept {
		s.t.Fatalf("the borrowers are down by %d, and the lender is up by %d", spent, kept)
	}
}

func TestCreditsAreConserved(t *testing.T) {
	seeds, happened := uint64(8), map[string]int{}
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := &storm{world: newWorld(t), random: rand.New(rand.NewPCG(seed, 0)), happened: happened}
			for i := range byte(8) {
				s.links = append(s.links, digest(string(i)))
			}
			for i := range byte(3) {
				s.addOwner(i)
			}
			s.rage()
			for range 250 {
				s.step()
			}
			s.mend()
			s.restart()
			for _, o := range s.owners {
				for _, g := range slices.Concat(o.gateways[:], o.gateways[:1]) {
					g.settle()
				}
			}
			s.count()
		})
	}
	// Eleven kinds of fault, and seven of entry.
	if !testing.Short() && len(happened) != 11+7 {
		t.Errorf("not everything was tried: %v", happened)
	}
}
