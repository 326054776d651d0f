package sftp_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	library "github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/sftp"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// A mock is the library's own SFTP server, behind a password. It has no fsync.
type mock struct {
	options sftp.Options
	logins  atomic.Int32
	// onAnswer, if set, runs before each write to a client, and may fail it.
	onAnswer atomic.Pointer[func() error]
}

type mockChannel struct {
	ssh.Channel
	mock *mock
}

func (c mockChannel) Write(data []byte) (int, error) {
	if hook := c.mock.onAnswer.Load(); hook != nil {
		if err := (*hook)(); err != nil {
			return 0, errors.Join(err, c.Close())
		}
	}
	return c.Channel.Write(data)
}

func newMock(t *testing.T) *mock {
	return newMockOf(t, func(channel io.ReadWriteCloser) {
		if server, err := library.NewServer(channel); err == nil {
			_ = server.Serve()
		}
	})
}

func newMockOf(t *testing.T, serve func(io.ReadWriteCloser)) *mock {
	m, root, hostKey := &mock{}, t.TempDir(), newSigner(t)
	config := &ssh.ServerConfig{PasswordCallback: func(_ ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
		if string(password) != secret {
			return nil, errors.New("wrong password")
		}
		m.logins.Add(1)
		return nil, nil
	}}
	config.AddHostKey(hostKey)
	address := testserver.Accept(t, "tcp", "127.0.0.1:0", func(conn net.Conn) {
		_, channels, requests, err := ssh.NewServerConn(conn, config)
		if err != nil {
			return
		}
		go ssh.DiscardRequests(requests)
		for offered := range channels {
			channel, requests, err := offered.Accept()
			if err != nil {
				return
			}
			if request := <-requests; request != nil && request.Reply(true, nil) == nil {
				serve(mockChannel{channel, m})
			}
		}
	})
	m.options = sftp.Options{
		URL: "sftp://me@" + address + root, Password: secret,
		KnownHosts: write(t, filepath.Join(t.TempDir(), "known_hosts"), knownhosts.Line([]string{address}, hostKey.PublicKey())),
	}
	return m
}

func TestPassword(t *testing.T) {
	m := newMock(t)
	b, data := open(t, m.options), backendtest.Bytes(1, 100_000)
	backendtest.Put(t, b, "a/blob", data)
	backendtest.WantBlob(t, b, "a/blob", data)
	m.options.Password = "not-" + secret
	backendtest.WantRefused(t, open(t, m.options), "password", secret)
}

func TestCallsShareOneLoginThatCancellingKeeps(t *testing.T) {
	m := newMock(t)
	b := open(t, m.options)
	var callers sync.WaitGroup
	for i := range 30 {
		callers.Go(func() {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			if i%2 == 0 {
				_ = b.Put(backends.WithProgress(ctx, cancel), fmt.Sprint(i), backends.Blob{{1}})
			} else if err := b.Put(ctx, fmt.Sprint(i), backends.Blob{{1}}); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	if m.logins.Load() != 1 {
		t.Errorf("%d logins, want 1", m.logins.Load())
	}
}

// A cut at any answer must never read as a short listing, a short blob or a missing one.
func TestConnectionCutAtEveryAnswer(t *testing.T) {
	m := newMock(t)
	b, data := open(t, m.options), backendtest.Bytes(1, 100_000)
	backendtest.Put(t, b, "a/blob", data)
	for what, call := range map[string]func() (whole bool, err error){
		"List": func() (bool, error) {
			visits := 0
			err := b.List(t.Context(), "", func(backends.Info) error { visits++; return nil })
			return visits == 1, err
		},
		"Get": func() (bool, error) {
			got := make([]byte, len(data))
			err := b.Get(t.Context(), "a/blob", 0, got)
			return string(got) == string(data), err
		},
	} {
		for cutAt := int32(1); ; cutAt++ {
			var answers atomic.Int32
			m.onAnswer.Store(new(func() error {
				if answers.Add(1) == cutAt {
					return io.ErrClosedPipe
				}
				return nil
			}))
			if whole, err := call(); err != nil || !whole {
				backendtest.WantNoVerdict(t, fmt.Sprintf("%s cut at answer %d", what, cutAt), err)
			} else if answers.Load() < cutAt {
				break
			}
			if cutAt > 100 {
				t.Fatalf("%s never succeeds", what)
			}
		}
	}
}

func TestHungConnectionIsReplaced(t *testing.T) {
	m := newMock(t)
	b := open(t, m.options)
	backendtest.Put(t, b, "blob", nil)
	// This is how the stall timeout ends a call.
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	m.onAnswer.Store(new(func() error {
		m.onAnswer.Store(nil)
		cancel(backends.ErrStalled)
		<-t.Context().Done()
		return t.Context().Err()
	}))
	_, err := b.Stat(ctx, "blob")
	backendtest.WantError(t, "Stat", err, context.Canceled)
	backendtest.WantBlob(t, b, "blob", nil)
}

func TestSilentServerStalls(t *testing.T) {
	address := testserver.Accept(t, "tcp", "127.0.0.1:0", func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
	b := open(t, sftp.Options{URL: "sftp://me@" + address + "/p", Password: secret, KnownHosts: filepath.Join(t.TempDir(), "none")})
	err := backends.Harden(b, backends.Limits{StallTimeout: 50 * time.Millisecond}).Delete(t.Context(), "blob")
	backendtest.WantError(t, "Delete", err, backends.ErrStalled)
}
