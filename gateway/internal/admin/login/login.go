// Package login keeps the console's sessions and one-use passes, and limits
// guesses at a password. It keeps only hashes, in memory, so a restart ends all.
package login

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

// SessionLife is how long a login lasts.
const SessionLife = 12 * time.Hour

const (
	// Past these, the one that was used least recently is forgotten.
	maxSessions, maxPasses, maxGuessers = 256, 1024, 4096

	guessesEach, guessesInAll = 5, 100 // at once, and again each minute
)

// The refusals of Attempt.
var (
	ErrWrong   = errors.New("the access key or the secret key is wrong")
	ErrTooMany = errors.New("too many wrong attempts; wait a minute, or log in with `p2cstore console`")
)

type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

type pass struct {
	purpose, session string
	expires          time.Time
}

// A Guard is safe for concurrent use.
type Guard struct {
	now func() time.Time

	mu       sync.Mutex
	sessions *simplelru.LRU[digest, time.Time]
	passes   *simplelru.LRU[digest, pass]
	guessers *simplelru.LRU[netip.Prefix, *rate.Limiter]
	guesses  *rate.Limiter
}

// New returns a Guard that knows nobody.
func New(now func() time.Time) *Guard {
	g := &Guard{now: now, guesses: perMinute(guessesInAll)}
	// These fail only on a size under 1.
	g.sessions, _ = simplelru.NewLRU[digest, time.Time](maxSessions, nil)
	g.passes, _ = simplelru.NewLRU[digest, pass](maxPasses, nil)
	g.guessers, _ = simplelru.NewLRU[netip.Prefix, *rate.Limiter](maxGuessers, nil)
	return g
}

func perMinute(n int) *rate.Limiter {
	return rate.NewLimiter(rate.Every(time.Minute/time.Duration(n)), n)
}

// Attempt counts a wrong password. Past the limit it refuses the right one too, or it would hide nothing.
func (g *Guard) Attempt(from netip.Addr, right bool) error {
	from = from.Unmap()
	source, _ := from.Prefix(min(from.BitLen(), 64)) // One machine may have a whole IPv6 subnet.
	g.mu.Lock()
	defer g.mu.Unlock()
	now := g.now()
	own, known := g.guessers.Get(source)
	if !known {
		own = perMinute(guessesEach)
	}
	switch {
	case own.TokensAt(now) < 1 || g.guesses.TokensAt(now) < 1:
		return ErrTooMany
	case right:
		return nil
	}
	own.AllowN(now, 1)
	g.guesses.AllowN(now, 1)
	g.guessers.Add(source, own)
	return ErrWrong
}

// Begin returns the token of a new session.
func (g *Guard) Begin() (token string, expires time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	token, expires = rand.Text(), g.now().Add(SessionLife)
	g.sessions.Add(digestOf(token), expires)
	return token, expires
}

// Holds says whether a token is that of a session that has not ended.
func (g *Guard) Holds(token string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	expires, ok := g.sessions.Get(digestOf(token))
	return ok && g.now().Before(expires)
}

// End ends a session, and its passes.
func (g *Guard) End(token string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sessions.Remove(digestOf(token))
}

// Issue returns a pass for one purpose. session is empty if it was asked for in another way.
func (g *Guard) Issue(purpose, session string, life time.Duration) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	token := rand.Text()
	g.passes.Add(digestOf(token), pass{purpose, session, g.now().Add(life)})
	return token
}

// Redeem uses a pass up, and returns the session that it was issued to.
func (g *Guard) Redeem(token, purpose string) (session string, ok bool) {
	g.mu.Lock()
	found, ok := g.passes.Peek(digestOf(token))
	g.passes.Remove(digestOf(token))
	g.mu.Unlock()
	return found.session, ok && found.purpose == purpose && g.now().Before(found.expires) && (found.session == "" || g.Holds(found.session))
}
