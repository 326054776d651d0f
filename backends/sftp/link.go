package sftp

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
)

// A link keeps one session with a server, which all calls share. It dials one
// at a time, because sshd drops logins when many are pending.
type link struct {
	server *server
	// lifetime ends with close, and takes every connection with it.
	lifetime context.Context
	close    context.CancelFunc

	mu     sync.Mutex
	latest *attempt
}

// An attempt is one dial. All calls that wait for it share its outcome.
type attempt struct {
	done    chan struct{}
	abort   context.CancelFunc
	session *session
	err     error
}

func newLink(server *server) *link {
	lifetime, cancel := context.WithCancel(context.Background())
	return &link{server: server, lifetime: lifetime, close: cancel}
}

// do runs act on a session, dialling if need be. The library takes no contexts,
// so when ctx ends act is left to finish by itself; what it stores may be read
// only after a success.
func (l *link) do(ctx context.Context, act func(*session) error) error {
	if l.lifetime.Err() != nil {
		return errors.New("the backend is closed")
	}
	a := l.connect()
	select {
	case <-a.done:
	case <-ctx.Done():
		return l.giveUp(ctx, a)
	}
	if a.err != nil {
		return a.err
	}
	done := make(chan error, 1)
	go func() {
		defer a.session.follow(ctx)()
		done <- act(a.session)
	}()
	select {
	case err := <-done:
		if errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%w: %w: check what %q may do in %q", backends.ErrRefused, err, l.server.account, l.server.root)
		}
		return err
	case <-ctx.Done():
		return l.giveUp(ctx, a)
	}
}

// ask is do for an act that has an answer.
func ask[T any](ctx context.Context, l *link, act func(*session) (T, error)) (T, error) {
	var answer, none T
	err := l.do(ctx, func(s *session) (err error) {
		answer, err = act(s)
		return err
	})
	if err != nil {
		return none, err
	}
	return answer, nil
}

// giveUp drops the connection only after a stall, since other calls share it.
func (l *link) giveUp(ctx context.Context, a *attempt) error {
	if errors.Is(context.Cause(ctx), backends.ErrStalled) {
		l.forget(a)
	}
	return ctx.Err()
}

// connect returns the attempt that is under way or still connected, or starts one.
func (l *link) connect() *attempt {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.latest != nil {
		return l.latest
	}
	ctx, abort := context.WithCancel(l.lifetime)
	a := &attempt{done: make(chan struct{}), abort: abort}
	l.latest = a
	go func() {
		if a.session, a.err = l.server.dial(ctx, func() { l.forget(a) }); a.err != nil {
			l.forget(a)
		}
		close(a.done)
	}()
	return a
}

// forget drops an attempt's connection, so that the next call dials anew.
func (l *link) forget(a *attempt) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.latest == a {
		l.latest = nil
	}
	a.abort()
}
