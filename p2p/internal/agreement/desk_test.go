package agreement

import (
	"errors"
	"maps"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

const lease = lending.Lease + lending.Grace

func TestUnpaidDataGoesAfterAnEpochOfGrace(t *testing.T) {
	w := newWorld(t)
	b := w.tenant(1, Proposal{Epochs: 9})
	w.pass(2*epoch - day)
	if _, err := b.Refresh(t.Context()); err != nil || b.summary().State != Overdue || !b.summary().Urgent || b.summary().EvictedIn != day {
		t.Fatalf("a day before the eviction: %+v, %v", b.summary(), err)
	}
	b.settle()
	if s := b.summary(); s.State != Active || s.Balance != price || s.Urgent {
		t.Fatalf("after paying late: %+v", s)
	}
	w.restart()
	b.wantEvictedIn(epoch + day)

	// Nothing is owed for what was not proved, and the owner may start again.
	w.pass(2 * day)
	b.settle()
	if s := b.summary(); s.State != Over || s.Balance != price || s.AtRisk || !b.Idle() {
		t.Fatalf("after the eviction: %+v", s)
	}
	w.must(b.propose(Proposal{Size: 4 * unit, Epochs: 9}))
	w.must(b.put("blob", 3*unit))
	b.wantEvictedIn(2 * epoch)
}

func TestPaidDataIsNeverEvicted(t *testing.T) {
	w := newWorld(t)
	b := w.tenant(1, Proposal{Epochs: 20})
	w.must(w.space.ChangeLimits(func(l *lending.Limits) { l.Quota = 0 }))
	for range 20 {
		w.pass(epoch)
		w.refused(w.space.Evict(t.Context(), w.space.Report().Accounts[0].ID), "paid agreement")
		if s := b.summary(); s.Ending != (s.EpochsLeft == 1) {
			t.Fatalf("%+v", s)
		}
		b.settle()
	}
	if s := b.summary(); s.State != Over || s.Balance != 20*price || !s.AtRisk {
		t.Fatalf("at the end: %+v", s)
	}
	b.wantEvictedIn(epoch)
}

func TestGraceFollowsALatePaymentOfTheLastEpoch(t *testing.T) {
	w := newWorld(t)
	b := w.tenant(1, Proposal{Epochs: 9})
	w.must(b.End(t.Context()))
	w.pass(2*epoch - day)
	b.settle()
	w.must(b.put("log", 1))
	b.wantEvictedIn(epoch)
}

func TestShortEpochHasADayOfGrace(t *testing.T) {
	w := newWorld(t)
	w.must(w.desk.SetOffer(Offer{Price: price, EpochSeconds: 60}))
	w.tenant(1, Proposal{Epochs: 9}).wantEvictedIn(2 * day)
}

func TestLapseSparesWhatNeedsNoAgreement(t *testing.T) {
	t.Run("trusted since", func(t *testing.T) {
		w := newWorld(t)
		b := w.tenant(1, Proposal{Epochs: 1})
		w.space.Admit(b.caller.Owner, true)
		w.pass(2 * lease)
		b.wantBlob(true)
	})
	t.Run("earned by barter before the gateway died", func(t *testing.T) {
		w := newWorld(t)
		b := w.borrower(1)
		w.space.CountGifts([]lending.Gift{{Owner: b.caller.Owner, Bytes: 3 * unit}})
		w.must(b.put("blob", 3*unit))
		w.must(b.propose(Proposal{Size: unit, Epochs: 1}))
		b.wantEvictedIn(2*epoch + lease)
	})
	t.Run("earned by barter, and the desk's file is damaged", func(t *testing.T) {
		w := newWorld(t)
		b := w.borrower(1)
		w.space.CountGifts([]lending.Gift{{Owner: b.caller.Owner, Bytes: 3 * unit}})
		w.must(b.put("blob", 3*unit))
		w.must(b.propose(Proposal{Size: unit, Epochs: 1}))
		w.files[deskName] = []byte("{")
		w.restart()
		b.wantEvictedIn(2*epoch + lease)
	})
	t.Run("a later debt in barter", func(t *testing.T) {
		w := newWorld(t)
		b := w.borrower(1)
		w.must(b.propose(Proposal{Size: unit, Epochs: 1}))
		w.pass(2 * epoch)
		w.restart()
		w.space.CountGifts([]lending.Gift{{Owner: b.caller.Owner, Bytes: 3 * unit}})
		w.must(b.put("blob", 3*unit))
		b.wantEvictedIn(day + lease)
	})
}

func TestLendersOwnTroubleCostsTheBorrowerNothing(t *testing.T) {
	const year = 365 * day
	for name, trouble := range map[string]func(*world){
		"switched off":      func(w *world) { w.now = w.now.Add(year); w.restart() },
		"cut off":           func(w *world) { w.alone = true; w.pass(year); w.alone = false },
		"clock jumps ahead": func(w *world) { w.skew = year },
		"clock jumps back":  func(w *world) { w.skew = -year },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			b := w.tenant(1, Proposal{Epochs: 9})
			w.pass(day)
			trouble(w)
			if b.settle(); b.summary().Balance != 0 {
				t.Fatalf("%+v", b.summary())
			}
			b.wantEvictedIn(2*epoch - day)
		})
	}
	t.Run("no room for a payment", func(t *testing.T) {
		w := newWorld(t)
		b := w.tenant(1, Proposal{Epochs: 9})
		w.pass(epoch)
		w.write = func(func()) error { return backends.ErrFull }
		backendtest.WantError(t, "Settle", b.Settle(t.Context()), backends.ErrFull)
		w.mend()
		w.pass(2 * epoch)
		b.settle()
		b.wantEvictedIn(2 * epoch)
	})
	t.Run("full disk", func(t *testing.T) {
		w := newWorld(t)
		b := w.tenant(1, Proposal{Epochs: 9})
		w.write = func(func()) error { return backends.ErrFull }
		for range 3 * epoch / day {
			backendtest.WantError(t, "Tend", w.tend(), backends.ErrFull)
		}
		b.wantBlob(true)
		// The borrower could not pay meanwhile, so that time is not held against it.
		w.mend()
		b.wantEvictedIn(2 * epoch)
	})
}

func TestBorrowerRestoresWhatTheLenderHasLost(t *testing.T) {
	for name, lose := range map[string]func(w *world, ledger string, old map[string][]byte){
		"all files":   func(w *world, _ string, _ map[string][]byte) { clear(w.files) },
		"old copy":    func(w *world, _ string, old map[string][]byte) { w.files = old },
		"old ledger":  func(w *world, ledger string, old map[string][]byte) { w.files[ledger] = old[ledger] },
		"cut ledger":  func(w *world, ledger string, _ map[string][]byte) { w.files[ledger] = w.files[ledger][:999] },
		"damaged own": func(w *world, _ string, _ map[string][]byte) { w.files[deskName] = []byte("{") },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			b := w.tenant(1, Proposal{Epochs: 9})
			old := maps.Clone(w.files)
			for range pageSize {
				w.must(b.propose(Proposal{Size: 4 * unit, Epochs: 9}))
			}
			w.pass(epoch)
			b.settle()
			lose(w, b.caller.Owner+suffix, old)
			w.restart()
			w.pass(epoch - day)
			b.settle()
			if got := w.desk.Summaries()[0]; got.Head != b.summary().Head || got.Balance != price {
				t.Fatalf("the lender has %+v", got)
			}
			w.pass(epoch)
			b.wantBlob(true)
		})
	}
}

func TestOnlyProvedEpochsAreDue(t *testing.T) {
	w := newWorld(t)
	b := w.tenant(1, Proposal{Epochs: 9})
	next := func(proofs Proofs, balance int64) {
		t.Helper()
		b.audit = func() (Proofs, error) { return proofs, nil }
		w.pass(epoch)
		if b.settle(); b.summary().Balance != balance {
			t.Fatalf("after %+v: %+v", proofs, b.summary())
		}
	}
	next(Proofs{Passed: 540, Faults: 1}, 0) // An earlier audit of the epoch failed.
	next(Proofs{Passed: 540, Faults: 1}, price)
	next(Proofs{Passed: 539, Failed: 1, Faults: 2}, price)
	next(Proofs{Failed: 1, Faults: 3}, price)

	b.audit = func() (Proofs, error) { return Proofs{}, errLost }
	w.pass(epoch)
	w.refused(b.Settle(t.Context()), "audit could not be made")
	w.pass(epoch / 2)
	b.settle()
	if s := b.summary(); s.State != Over || s.Balance != price || s.EpochsWithheld != 4 {
		t.Fatalf("after three withheld epochs: %+v", s)
	}
	w.refused(b.propose(Proposal{Size: 4 * unit, Epochs: 9}), "withheld")
	w.must(w.desk.SetOffer(w.desk.Offer()))
	w.must(b.propose(Proposal{Size: 4 * unit, Epochs: 9}))
}

func TestAuditsKeepTheAgreedInterval(t *testing.T) {
	w := newWorld(t)
	b, audits := w.tenant(1, Proposal{Epochs: 9, AuditSeconds: int64(3 * day / time.Second)}), 0
	b.audit = func() (Proofs, error) { audits++; return Proofs{Passed: 1}, nil }
	for range 9 {
		w.pass(day)
		w.must(b.Tend(t.Context()))
	}
	if audits != 3 {
		t.Errorf("%d audits in nine days", audits)
	}
}

func TestLenderCannotBillAheadOfTime(t *testing.T) {
	w := newWorld(t)
	b, start := w.tenant(1, Proposal{Epochs: 9}), w.now
	w.pass(epoch)
	w.now = start.Add(epoch / 2)
	w.refused(b.Settle(t.Context()), "check the clock")
	if s := b.summary(); s.Balance != 0 || s.State != Overdue || s.Problem == "" {
		t.Fatalf("%+v", s)
	}
}

func TestSizeIsSetAside(t *testing.T) {
	w := newWorld(t)
	b, friend := w.borrower(1), w.borrower(2)
	friend.caller.Trusted = true
	w.refused(b.propose(Proposal{Size: quota + 1, Epochs: 9}), "room for")
	w.must(b.propose(Proposal{Size: 12 * unit, Epochs: 9}))
	w.refused(w.borrower(3).propose(Proposal{Size: 5 * unit, Epochs: 9}), "room for")
	backendtest.WantError(t, "Put into promised space", friend.put("blob", 4*unit+1), backends.ErrFull)
	w.must(friend.put("blob", 4*unit))
	w.must(b.put("blob", 12*unit))
	w.refused(b.propose(Proposal{Size: unit, Epochs: 9}), "at least that size")
	w.refused(friend.propose(Proposal{Size: unit, Epochs: 9}), "storage is free")
}

func TestLenderSignsOnlyWhatItOffers(t *testing.T) {
	w := newWorld(t)
	b, stranger := w.tenant(1, Proposal{Epochs: 9}), w.borrower(2)
	stranger.caller.Invited = false
	w.refused(stranger.propose(Proposal{Size: unit, Epochs: 1}), "no offer")
	w.refused(b.Propose(t.Context(), node, Proposal{Size: gigabyte + 1, MaxPrice: 2*price - 1, Epochs: 1}), "--max-price 140")
	w.refused(w.borrower(3).Propose(t.Context(), "othernode", Proposal{Epochs: 1}), "another owner or node")
	cheap, generous := b.work.terms, b.work.terms
	cheap.Price--
	generous.Kickback++
	for want, entries := range map[string][]Entry{
		"not the lender's terms": {{Kind: Agreed, Terms: &cheap}, {Kind: Agreed, Terms: &generous}},
		"not earned":             {{Kind: Kickback, Amount: -1}},
		"has not ended":          {{Kind: Withheld}},
		"not the link's fee":     {{Kind: Fee, Amount: 1, Author: stranger.caller.Owner, Receipt: digest("")}},
		"has lapsed":             {{Kind: Lapsed}},
	} {
		for _, e := range entries {
			w.refused(b.submit(t.Context(), e), want)
		}
	}
}

func TestKickbackKeepsALinkAliveWithItsAuthorAway(t *testing.T) {
	const fee = 360 // The author gets 141, which pays for two epochs.
	w, link := newWorld(t), digest("link")
	author, reader := w.tenant(1, Proposal{Epochs: 1, ReadFee: fee, Renew: true}), w.borrower(2)
	buy := func(most int64) ([]byte, int64, error) {
		return reader.Buy(t.Context(), author.caller.Owner, link, most)
	}
	if _, _, err := buy(fee); !errors.Is(err, ErrNone) {
		t.Fatal(err)
	}
	w.must(reader.propose(Proposal{Epochs: 9}))
	if _, asked, err := buy(fee - 1); asked != fee || !errors.Is(err, ErrTooDear) {
		t.Fatal(asked, err)
	}
	for _, want := range []int64{fee, 0} {
		receipt, paid, err := buy(fee)
		w.restart()
		if err != nil || paid != want || w.desk.Unpaid(author.caller.Owner, link, receipt) != 0 ||
			w.desk.Unpaid(author.caller.Owner, digest("other"), receipt) != fee || w.desk.Unpaid(author.caller.Owner, link, nil) != fee {
			t.Fatalf("paid %d, want %d: %v", paid, want, err)
		}
	}
	w.pass(2*epoch + day)
	author.wantBlob(true)
	author.settle()
	if s := author.summary(); s.EpochsPaid != 2 || s.EpochsLeft != 1 || s.Kickbacks != 141 || s.Balance != -1 || !s.Ending {
		t.Fatalf("%+v", s)
	}
	author.wantEvictedIn(2*epoch - day)
}

func TestALedgerCannotBeFilledWithEntriesThatChangeLittle(t *testing.T) {
	const fee = 1000
	w := newWorld(t)
	author, reader := w.tenant(1, Proposal{Epochs: 9, ReadFee: fee}), w.borrower(2)
	w.must(reader.propose(Proposal{Epochs: 9}))
	_, _, err := reader.Buy(t.Context(), author.caller.Owner, digest("link"), fee)
	w.must(err)
	for range 1 + spareClaims {
		w.must(author.submit(t.Context(), Entry{Kind: Kickback, Amount: -1}))
	}
	w.refused(author.submit(t.Context(), Entry{Kind: Kickback, Amount: -1}), "not earned")
	w.must(author.End(t.Context()))
	w.refused(author.submit(t.Context(), Entry{Kind: Ended}), "last already")
	w.pass(epoch)
	if author.settle(); author.summary().EpochsPaid != 1 {
		t.Errorf("it cannot pay any more: %+v", author.summary())
	}
}

func TestOneBadShardCostsOneEpochOfABacklog(t *testing.T) {
	w := newWorld(t)
	w.must(w.desk.SetOffer(Offer{Price: price, EpochSeconds: 3600}))
	b, failed := w.tenant(1, Proposal{Epochs: 9}), int64(1)
	b.audit = func() (Proofs, error) { return Proofs{Passed: 539, Failed: failed, Faults: 1}, nil }
	w.must(w.space.Tend(t.Context(), 3*time.Hour, w.owner, []lending.Contact{{Owner: "witness", Online: true}}))
	w.now = w.now.Add(3 * time.Hour)
	w.restart()
	w.refused(b.Settle(t.Context()), "left open")
	failed = 0
	b.settle()
	if s := b.summary(); s.State != Active || s.EpochsWithheld != 1 || s.EpochsPaid != 2 {
		t.Errorf("%+v", s)
	}
}

func TestABorrowerWhoseClockIsPutBackGoesOnPaying(t *testing.T) {
	w := newWorld(t)
	b := w.tenant(1, Proposal{Epochs: 9})
	w.now, w.skew = w.now.Add(-365*day), 365*day
	for range 4 {
		w.pass(epoch)
		b.settle()
	}
	b.wantBlob(true)
	w.pass(epoch)
	w.now = w.now.Add(-epoch / 2)
	w.refused(b.Settle(t.Context()), "check the clock")
}

func TestALendersOwnCallsDoNotShowThatItCanBeReached(t *testing.T) {
	w := newWorld(t)
	b := w.tenant(1, Proposal{Epochs: 9})
	w.alone = true
	for range 4 * epoch / day {
		w.space.AdmitHere(b.caller.Owner, false)
		w.pass(day)
	}
	b.wantBlob(true)
}
