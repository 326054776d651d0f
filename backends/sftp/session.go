package sftp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

const (
	// loginTimeout covers all from the TCP connection to the start of SFTP.
	loginTimeout = 30 * time.Second
	// deadTimeout is how long a server may leave all requests unanswered. It
	// ends a hang that no caller waits long enough to call a stall.
	deadTimeout = time.Minute
	// reportInterval spaces out the reports of progress to waiting calls.
	reportInterval = 10 * time.Millisecond
)

// errConnectionLost replaces the io.EOF of a closed SSH channel, which the
// library would take for the end of a file or a listing.
var errConnectionLost = errors.New("the connection was lost")

// A server is all that it takes to log in.
type server struct {
	address, account string
	identity         identity
	knownHosts       string
	root             string
}

// A session is one SFTP connection.
type session struct {
	client  *sftp.Client
	folders driver.Folders
	conn    net.Conn

	mu         sync.Mutex
	calls      map[*context.Context]struct{}
	lastReport time.Time
}

// dial opens a session that lasts until ctx ends, and calls lost when it breaks.
func (srv *server) dial(ctx context.Context, lost func()) (*session, error) {
	trust, err := loadHostKeys(srv.knownHosts)
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(loginTimeout)
	conn, err := (&net.Dialer{Deadline: deadline}).DialContext(ctx, "tcp", srv.address)
	if err != nil {
		return nil, unreachable(srv.address, err)
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if err := conn.SetDeadline(deadline); err != nil {
		return nil, err
	}
	methods, release := srv.identity.methods(ctx, deadline)
	defer release()
	secured, channels, requests, err := ssh.NewClientConn(conn, srv.address, &ssh.ClientConfig{
		User: srv.account, Auth: methods,
		HostKeyCallback: trust.check, HostKeyAlgorithms: trust.algorithms(srv.address, conn.RemoteAddr()),
	})
	switch {
	case errors.Is(err, backends.ErrRefused):
		return nil, errors.Unwrap(err)
	case err != nil && (strings.Contains(err.Error(), "unable to authenticate") || strings.Contains(err.Error(), "authentication failures")):
		return nil, fmt.Errorf("%w: %s did not let %q log in: check identity_file, password or the SSH agent",
			backends.ErrRefused, srv.address, srv.account)
	case err != nil:
		return nil, unreachable(srv.address, err)
	}
	s := &session{conn: conn, calls: map[*context.Context]struct{}{}}
	s.folders = driver.Folders{Root: srv.root, Parent: path.Dir, Make: s.makeFolder, Sync: s.syncFolder}
	if err := s.start(ssh.NewClient(secured, channels, requests), lost); err != nil {
		return nil, unreachable(srv.address, fmt.Errorf("start SFTP: %w", err))
	}
	return s, conn.SetDeadline(time.Time{})
}

// unreachable keeps only the text of err: one attempt serves many calls, and
// its cancellation or timeout is not theirs.
func unreachable(address string, err error) error {
	return fmt.Errorf("connect to %s: %s", address, err.Error())
}

func (s *session) start(client *ssh.Client, lost func()) error {
	channel, requests, err := client.OpenChannel("session", nil)
	if err != nil {
		return err
	}
	go ssh.DiscardRequests(requests)
	started, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"sftp"}))
	if err != nil {
		return err
	}
	if !started {
		return errors.New("the server does not offer it")
	}
	pipe := &pipe{ReadWriteCloser: channel, session: s, lost: lost}
	s.client, err = sftp.NewClientPipe(pipe, pipe)
	return err
}

// follow reports the session's progress to a call, until the result is called.
// Requests are answered in turn, so a call that waits behind others is moving too.
func (s *session) follow(ctx context.Context) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.calls) == 0 {
		s.expectAnswer()
	}
	s.calls[&ctx] = struct{}{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if delete(s.calls, &ctx); len(s.calls) == 0 {
			_ = s.conn.SetReadDeadline(time.Time{})
		}
	}
}

func (s *session) expectAnswer() {
	_ = s.conn.SetReadDeadline(time.Now().Add(deadTimeout)) // It fails only once closed.
}

func (s *session) moved() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.calls) == 0 || time.Since(s.lastReport) < reportInterval {
		return
	}
	s.lastReport = time.Now()
	s.expectAnswer()
	for ctx := range s.calls {
		backends.Progress(*ctx)
	}
}

// A pipe is the SSH channel under a session.
type pipe struct {
	io.ReadWriteCloser
	session *session
	lost    func()
}

func (p *pipe) Read(dst []byte) (int, error) {
	n, err := p.ReadWriteCloser.Read(dst)
	if n > 0 {
		p.session.moved()
	}
	return n, p.check(err)
}

func (p *pipe) Write(src []byte) (int, error) {
	n, err := p.ReadWriteCloser.Write(src)
	return n, p.check(err)
}

// Close is how the library gives up on a server that breaks the protocol.
func (p *pipe) Close() error {
	p.lost()
	return nil
}

func (p *pipe) check(err error) error {
	if err == nil {
		return nil
	}
	p.lost()
	return errConnectionLost
}
