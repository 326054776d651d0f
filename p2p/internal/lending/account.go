package lending

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const (
	// Lease is how long a sign of life from any of an owner's nodes keeps its blobs.
	Lease = 30 * 24 * time.Hour
	// Grace is how long they are kept after the lease has run out.
	Grace = 30 * 24 * time.Hour

	// minRate is the lowest bandwidth limit, at which a data frame takes about a second.
	minRate = 64_000

	// The default allowance is this part of the quota, up to maxAllowance.
	allowanceShare = 16
	maxAllowance   = 1 << 30
)

// A record is the part of an account that outlives the process. Its zero value
// is never evicted.
type record struct {
	// Owner is empty for a folder whose owner has not called yet.
	Owner string `json:"owner"`
	// Leased is set while the owner has only ever bartered. One that was trusted
	// once may have lost that by an accident of ours, so it stays for good.
	Leased bool `json:"leased,omitempty"`
	// Absent and InDebt count only time in which the lender ran and heard from others.
	Absent time.Duration `json:"absent_ns,omitempty"`
	InDebt time.Duration `json:"in_debt_ns,omitempty"`
	// Given is what the owner's nodes keep for this one, and pass their audits on.
	Given       int64 `json:"given_bytes,omitempty"`
	FailsAudits bool  `json:"fails_audits,omitempty"`
	Evicting    bool  `json:"evicting,omitempty"`
}

// An account is what one owner keeps here, and on what terms.
type account struct {
	record
	used    int64
	putting int
	cover   Cover
	// barters is whether the owner's last call was not a trusted one.
	barters bool
	// called and counted say whether, since the last Tend, the owner has been
	// heard from and what it gives has been counted.
	called, counted bool
}

// account is called with s.mu held.
func (s *Store) account(id string) *account {
	if s.accounts[id] == nil {
		s.accounts[id] = &account{}
	}
	return s.accounts[id]
}

func (s *Store) currentAllowance() int64 {
	return cmp.Or(s.allowance, min(s.quota/allowanceShare, maxAllowance))
}

// earned is the most that a bartering account may hold without being in debt.
func (s *Store) earned(a *account) int64 {
	if a.FailsAudits {
		return a.Given
	}
	return a.Given + s.currentAllowance()
}

func (s *Store) inDebt(a *account) bool { return a.used > s.earned(a) }

// credit is how far a bartering account may grow. All allowances together get
// half of the quota, so that new identities cannot crowd out those who give.
func (s *Store) credit(a *account) int64 {
	if !a.barters {
		return 0
	}
	unclaimed := s.quota / 2
	for _, other := range s.accounts {
		if other != a && other.barters {
			unclaimed -= max(other.used-other.Given-other.cover.Size, 0)
		}
	}
	return a.cover.Size + min(s.earned(a), a.Given+max(unclaimed, 0))
}

// Limits are what a lender offers.
type Limits struct {
	Quota int64
	// Upload and Download are in bytes a second. Zero is no limit.
	Upload, Download int64
	// Allowance is zero for the default.
	Allowance int64
}

// limits is called with the store's lock held.
func (l *Lender) limits() Limits {
	return Limits{Quota: l.store.quota, Upload: l.upload.limit(), Download: l.download.limit(), Allowance: l.store.allowance}
}

// MaxQuota keeps sums of bytes from overflowing.
const MaxQuota int64 = 1 << 60

// ChangeLimits takes effect at once, and deletes nothing.
func (l *Lender) ChangeLimits(change func(*Limits)) error {
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	limits := l.limits()
	change(&limits)
	if limits.Quota < 0 || limits.Allowance < 0 || max(limits.Quota, limits.Allowance) > MaxQuota {
		return fmt.Errorf("a quota or an allowance must be from 0 to %d bytes", MaxQuota)
	}
	for _, rate := range []int64{limits.Upload, limits.Download} {
		if rate != 0 && rate < minRate {
			return fmt.Errorf("a bandwidth limit must be at least %dKB a second, or 0 for none", minRate/1000)
		}
	}
	l.store.quota, l.store.allowance = limits.Quota, limits.Allowance
	l.upload.set(limits.Upload)
	l.download.set(limits.Download)
	return nil
}

// Admit notes a call from one of owner's nodes, before it is served. That
// renews the owner's lease, and sets the terms of its puts.
func (l *Lender) Admit(owner string, trusted bool) { l.admit(owner, trusted, true) }

// AdmitHere is Admit for a call that this node makes itself on owner's behalf,
// which does not show that anyone else can reach it.
func (l *Lender) AdmitHere(owner string, trusted bool) { l.admit(owner, trusted, false) }

func (l *Lender) admit(owner string, trusted, called bool) {
	l.store.mu.Lock()
	a := l.store.account(idOf(owner))
	before := a.record
	if a.Owner == "" {
		// A folder with no record may be a trusted owner's, so it gets no lease.
		a.Owner, a.Leased = owner, a.used == 0
	}
	a.Leased, a.Absent = a.Leased && !trusted, 0
	a.barters, a.called = !trusted, a.called || called
	changed := a.record != before
	l.store.mu.Unlock()
	if changed {
		l.trySave()
	}
}

// A Gift is what one of an owner's nodes keeps for this node's owner.
type Gift struct {
	Owner       string
	Bytes       int64
	FailsAudits bool
}

// CountGifts replaces what every owner is known to give.
func (l *Lender) CountGifts(gifts []Gift) {
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	for _, a := range l.store.accounts {
		a.Given, a.FailsAudits, a.counted = 0, false, true
	}
	for _, gift := range gifts {
		if a := l.store.account(idOf(gift.Owner)); gift.FailsAudits {
			a.FailsAudits = true
		} else {
			a.Given += gift.Bytes
		}
	}
}

// An AccountReport describes one account.
type AccountReport struct {
	// ID names the account's folder. It is empty for stray files.
	ID, Owner                              string
	Used, Given, Credit                    int64
	Barters, Leased, FailsAudits, Evicting bool
	Covered                                bool
	Absent, InDebt                         time.Duration
}

// A Report is how a lender stands.
type Report struct {
	// Limits are as they were set; Allowance is the one in force.
	Limits          Limits
	Allowance, Used int64
	// Accounts has the largest first.
	Accounts []AccountReport
}

// Report describes the lender, and each account that has an owner or blobs.
func (l *Lender) Report() Report {
	s := l.store
	s.mu.Lock()
	defer s.mu.Unlock()
	report := Report{Limits: l.limits(), Allowance: s.currentAllowance(), Used: s.used}
	for id, a := range s.accounts {
		if a.Owner != "" || a.used > 0 || a.Evicting {
			report.Accounts = append(report.Accounts, AccountReport{
				ID: id, Owner: a.Owner, Used: a.used, Given: a.Given, Credit: s.credit(a),
				Barters: a.barters, Leased: a.Leased, FailsAudits: a.FailsAudits, Evicting: a.Evicting, Absent: a.Absent, InDebt: a.InDebt,
				Covered: a.cover.Keeps,
			})
		}
	}
	slices.SortFunc(report.Accounts, func(a, b AccountReport) int { return cmp.Or(cmp.Compare(b.Used, a.Used), cmp.Compare(a.ID, b.ID)) })
	return report
}
