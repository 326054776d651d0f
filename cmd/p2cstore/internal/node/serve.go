package node

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/gateway/admin"
)

const (
	headerTimeout  = 30 * time.Second
	maxHeaderBytes = 64 << 10
	idleTimeout    = 2 * time.Minute
	// drainTimeout is how long the requests in progress get after a signal.
	drainTimeout      = 25 * time.Second
	lifecycleInterval = 15 * time.Minute
)

// A Door is an address that is being listened on. A nil Door is switched off.
type Door struct {
	listener net.Listener
	// secure is nil for plain HTTP.
	secure *tls.Config
	// packets is the same port for HTTP/3, if the door has that.
	packets net.PacketConn
}

// URL returns the address with its real port, or "" for a nil Door.
func (d *Door) URL() string {
	if d == nil {
		return ""
	}
	if d.secure != nil {
		return "https://" + d.listener.Addr().String()
	}
	return "http://" + d.listener.Addr().String()
}

func (d *Door) close() {
	_ = d.listener.Close()
	if d.packets != nil {
		_ = d.packets.Close()
	}
}

// networkFor narrows tcp or udp for an IPv4 address: Go would take 0.0.0.0 to mean IPv6 too.
func networkFor(protocol, address string) string {
	if host, _, _ := net.SplitHostPort(address); net.ParseIP(host).To4() != nil {
		return protocol + "4"
	}
	return protocol
}

func openDoor(ctx context.Context, address string, secure *tls.Config) (*Door, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, networkFor("tcp", address), address)
	if err != nil {
		return nil, err
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	return &Door{listener: listener, secure: secure}, nil
}

// Doors are all that a node listens on for HTTP.
type Doors struct {
	S3, Admin, Content *Door
	// Commands is where commands reach the node, whatever the others are.
	Commands *Door
	// Token admits to the API on Admin and Commands.
	Token string
}

// Listen opens the doors. The caller closes them.
func Listen(ctx context.Context, settings config.Config) (*Doors, error) {
	var secure *tls.Config
	if settings.TLSCert != "" {
		certificate, err := tls.LoadX509KeyPair(settings.TLSCert, settings.TLSKey)
		if err != nil {
			return nil, badSetting("load the TLS certificate %s and its key %s: %w", settings.TLSCert, settings.TLSKey, err)
		}
		secure = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	doors, err := listenForCommands(ctx)
	if err != nil {
		return nil, err
	}
	for _, wanted := range []struct {
		flag, address string
		door          **Door
		open          func(context.Context, string, *tls.Config) (*Door, error)
	}{
		{"--s3", settings.S3, &doors.S3, openDoor},
		{"--admin", settings.Admin, &doors.Admin, openDoor},
		{"--content", settings.Content, &doors.Content, openDoorWithHTTP3},
	} {
		if wanted.address == config.Off {
			continue
		}
		if *wanted.door, err = wanted.open(ctx, wanted.address, secure); err != nil {
			doors.Close()
			return nil, fmt.Errorf("%w; choose another address with %s HOST:PORT, or %[2]s off", err, wanted.flag)
		}
	}
	return doors, nil
}

func listenForCommands(ctx context.Context) (*Doors, error) {
	door, err := openDoor(ctx, "127.0.0.1:0", nil)
	if err != nil {
		return nil, fmt.Errorf("listen for commands: %w", err)
	}
	return &Doors{Commands: door, Token: rand.Text()}, nil
}

// Close stops listening.
func (d *Doors) Close() {
	for _, door := range []*Door{d.S3, d.Admin, d.Content, d.Commands} {
		if door != nil {
			door.close()
		}
	}
}

// Serve answers at the doors and cares for the store until ctx ends. It then
// lets the requests in progress finish, for a bounded time.
func (n *Node) Serve(ctx context.Context, doors *Doors) error {
	n.serving.Store(true)
	content, api := n.contentHandler(), n.adminHandler(doors)
	group, ctx := errgroup.WithContext(ctx)
	if door := doors.Content; door != nil && door.packets != nil {
		content = advertiseHTTP3(content)
		group.Go(func() error { return n.answerHTTP3(ctx, door, content) })
	}
	for door, handler := range map[*Door]http.Handler{doors.S3: n.s3Handler(), doors.Admin: api, doors.Content: content, doors.Commands: api} {
		if door != nil {
			group.Go(func() error { return n.answer(ctx, door, handler, drainTimeout) })
		}
	}
	var care sync.WaitGroup
	defer care.Wait()
	group.Go(func() error { return n.passTickets(ctx) })
	care.Go(func() { n.tendCredit(ctx) })
	care.Go(func() { n.tendNotes(ctx) })
	if n.store != nil {
		care.Go(func() { n.store.Run(ctx) })
		care.Go(func() { n.publisher.Run(ctx) })
		care.Go(func() { n.tendLifecycle(ctx) })
	}
	return group.Wait()
}

// WithClient serves the API to this process alone, while use runs.
func (n *Node) WithClient(ctx context.Context, use func(*admin.Client) error) error {
	doors, err := listenForCommands(ctx)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	served := make(chan error, 1)
	go func() { served <- n.answer(ctx, doors.Commands, n.adminHandler(doors), 0) }()
	client := admin.NewClient(doors.Commands.URL(), doors.Token)
	err = use(client)
	client.Close()
	stop()
	return errors.Join(err, <-served)
}

// answer serves one door until ctx ends, and returns once no handler runs.
func (n *Node) answer(ctx context.Context, door *Door, handler http.Handler, drain time.Duration) error {
	requests, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	var connections sync.WaitGroup
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:    slog.NewLogLogger(n.logger.Handler(), slog.LevelWarn),
		BaseContext: func(net.Listener) context.Context { return requests },
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				connections.Add(1)
			case http.StateClosed, http.StateHijacked:
				connections.Done()
			}
		},
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := server.Serve(door.listener); !errors.Is(err, http.ErrServerClosed) {
			return fmt.Errorf("serve %s: %w", door.URL(), err)
		}
		return nil
	})
	<-ctx.Done()
	draining, cancel := context.WithTimeout(requests, drain)
	defer cancel()
	if server.Shutdown(draining) != nil && drain > 0 {
		n.logger.Warn("requests were cut off", "address", door.URL(), "after", drain)
	}
	abandon()
	_ = server.Close()
	err := group.Wait()
	connections.Wait()
	return err
}

func (n *Node) applyLifecycle(ctx context.Context) error { return n.s3.ApplyLifecycle(ctx, time.Now()) }

func (n *Node) tendLifecycle(ctx context.Context) {
	// The first pass comes early, for a gateway that never runs for long.
	for wait := time.Minute; ; wait = lifecycleInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		if !n.store.OnDuty("lifecycle") {
			continue
		}
		if err := n.applyLifecycle(ctx); err != nil && ctx.Err() == nil {
			n.logger.Warn("lifecycle rules were not all applied", "error", err)
		}
	}
}
