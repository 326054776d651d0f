package login

import (
	"errors"
	"net/netip"
	"testing"
	"time"
)

func guardAt(now *time.Time) *Guard {
	*now = time.Unix(1e9, 0)
	return New(func() time.Time { return *now })
}

func TestGuessesAreLimitedByAddressAndInAll(t *testing.T) {
	var now time.Time
	g := guardAt(&now)
	want := func(from string, right bool, want error) {
		t.Helper()
		if got := g.Attempt(netip.MustParseAddr(from), right); !errors.Is(got, want) {
			t.Fatalf("from %s: got %v, want %v", from, got, want)
		}
	}
	for range 2 * guessesInAll {
		want("192.0.2.1", true, nil)
	}
	for i := range guessesEach {
		want("2001:db8::"+string(rune('a'+i)), false, ErrWrong)
	}
	want("2001:db8::1", true, ErrTooMany)
	want("2001:db8:1::1", true, nil)
	for i := range guessesInAll - guessesEach {
		want(netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}).String(), false, ErrWrong)
	}
	want("192.0.2.1", true, ErrTooMany)
	now = now.Add(time.Minute)
	want("2001:db8::1", true, nil)
}

func TestSessionsAndPassesEnd(t *testing.T) {
	var now time.Time
	g := guardAt(&now)
	first, _ := g.Begin()
	second, _ := g.Begin()
	redeems := func(pass, purpose string) bool {
		_, ok := g.Redeem(pass, purpose)
		return ok
	}
	used, misused, orphaned, late := g.Issue("a", first, time.Minute), g.Issue("a", "", time.Minute), g.Issue("a", second, time.Minute), g.Issue("a", "", time.Minute)
	g.End(second)
	if !redeems(used, "a") || redeems(used, "a") || redeems(misused, "b") || redeems(orphaned, "a") || redeems(first, "") || g.Holds(late) || g.Holds(second) {
		t.Error("a pass must work once, for its purpose, while its session lasts")
	}
	if now = now.Add(time.Minute); redeems(late, "a") || !g.Holds(first) {
		t.Error("after a minute, a pass must be void and a session not")
	}
	if now = now.Add(SessionLife); g.Holds(first) {
		t.Error("a session outlasts its life")
	}
}
