package home

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/gofrs/flock"
)

const (
	pollInterval = 20 * time.Millisecond
	// patience is how long a wait goes unmentioned.
	patience = 3 * time.Second
)

// A Holder is a long-running process that takes commands for its home.
type Holder struct {
	URL   string `json:"url"`
	Token string `json:"token"`
	PID   int    `json:"pid"`
}

// A Lock is the right to open a home's store and to change its files.
type Lock struct {
	home  Home
	locks []*flock.Flock
}

// A Wait says what to do while another process has the home.
type Wait struct {
	// Reach, if set, is offered the holder. The wait ends if it returns true.
	Reach func(Holder) bool
	// Slow, if set, is called once when the wait grows long.
	Slow func()
}

func (h Home) tryLock(name string) (*flock.Flock, error) {
	lock := flock.New(h.path(name), flock.SetPermissions(0o600))
	got, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock the home: %w", err)
	}
	if !got {
		return nil, nil
	}
	return lock, nil
}

// Lock waits for the home. It returns nil if wait.Reach accepted the holder.
func (h Home) Lock(ctx context.Context, wait Wait) (*Lock, error) {
	slow := time.After(patience)
	for {
		lock, err := h.tryLock(lockFile)
		if err != nil {
			return nil, err
		}
		if lock != nil {
			held := &Lock{home: h, locks: []*flock.Flock{lock}}
			// A holder that was killed has left its address behind.
			if err := held.Withdraw(); err != nil {
				return nil, errors.Join(err, held.Release())
			}
			return held, nil
		}
		if holder, err := readJSON[Holder](h, holderFile); err == nil && wait.Reach != nil && wait.Reach(holder) {
			return nil, nil
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-slow:
			if wait.Slow != nil {
				wait.Slow()
			}
		case <-time.After(pollInterval):
		}
	}
}

// LockToServe waits for short commands, but refuses at once if another process
// serves the home or is about to.
func (h Home) LockToServe(ctx context.Context, slow func()) (*Lock, error) {
	serving, err := h.tryLock(serveFile)
	if err != nil {
		return nil, err
	}
	if serving == nil {
		return nil, h.InUse()
	}
	held, err := h.Lock(ctx, Wait{Slow: slow})
	if err != nil {
		return nil, errors.Join(err, serving.Unlock())
	}
	held.locks = append(held.locks, serving)
	return held, nil
}

// Served reports whether a long-running process seems to hold the home.
func (h Home) Served() bool {
	if !h.has(holderFile) {
		return false
	}
	lock, err := h.tryLock(lockFile)
	if lock != nil {
		_ = lock.Unlock()
	}
	return lock == nil && err == nil
}

// InUse returns the error for a home that is being served.
func (h Home) InUse() error {
	process := ""
	if holder, err := readJSON[Holder](h, holderFile); err == nil {
		process = fmt.Sprintf(" (process %d)", holder.PID)
	}
	return fmt.Errorf("the home %s is in use: p2cstore is already running on it%s; stop that, or name another folder with --home", h, process)
}

// Announce tells commands where the lock's holder listens.
func (l *Lock) Announce(url, token string) error {
	return writeJSON(l.home, holderFile, Holder{URL: url, Token: token, PID: os.Getpid()})
}

// Withdraw makes new commands wait for the lock.
func (l *Lock) Withdraw() error {
	if err := os.Remove(l.home.path(holderFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Release gives the home up.
func (l *Lock) Release() error {
	var err error
	for _, lock := range l.locks {
		err = errors.Join(err, lock.Unlock())
	}
	return err
}

// Holder returns the process that last served the home, and whether there is
// one. It takes no lock, so that process may be gone.
func (h Home) Holder() (Holder, bool) {
	holder, err := readJSON[Holder](h, holderFile)
	return holder, err == nil
}
