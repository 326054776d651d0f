package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/pause"
)

const (
	headerTimeout  = 30 * time.Second
	maxHeaderBytes = 64 << 10
	idleTimeout    = 2 * time.Minute
	// drainTimeout is how long the requests in progress get after a signal.
	drainTimeout      = 25 * time.Second
	lifecycleInterval = 15 * time.Minute
)

// Serve answers at the doors and cares for the store until ctx ends. It then
// lets the requests in progress finish, for a bounded time.
func (n *Node) Serve(ctx context.Context, doors *Doors) error {
	n.mu.Lock()
	n.doors = doors
	n.mu.Unlock()
	n.serving.Store(true)
	admin := n.adminDoor(doors)
	s3, content := admin.Measure("s3", n.gateway.S3()), admin.Measure("content", n.gateway.Content())
	group, ctx := errgroup.WithContext(ctx)
	if door := doors.Content; door != nil && door.packets != nil {
		content = advertiseHTTP3(content)
		group.Go(func() error { return n.answerHTTP3(ctx, door, content) })
	}
	for door, handler := range map[*Door]http.Handler{doors.S3: s3, doors.Admin: admin, doors.Content: content, doors.Commands: admin.ForCommands()} {
		if door != nil {
			group.Go(func() error { return n.answer(ctx, door, handler, drainTimeout) })
		}
	}
	var care sync.WaitGroup
	defer care.Wait()
	group.Go(func() error { return n.passTickets(ctx) })
	care.Go(func() { n.tendCredit(ctx) })
	care.Go(func() { n.tendNotes(ctx) })
	care.Go(func() { n.tendSettings(ctx, doors.Reload, admin.Announce) })
	if n.store != nil {
		care.Go(func() { admin.Run(ctx) })
		care.Go(func() { n.store.Run(ctx) })
		care.Go(func() { n.sharer.Run(ctx) })
		care.Go(func() { n.tendLifecycle(ctx) })
		care.Go(func() { n.tendAgreements(ctx) })
	}
	return group.Wait()
}

// WithClient serves the API to this process alone, while use runs.
func (n *Node) WithClient(ctx context.Context, use func(*api.Client) error) error {
	doors, err := listenForCommands(ctx)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	served := make(chan error, 1)
	go func() { served <- n.answer(ctx, doors.Commands, n.adminDoor(doors).ForCommands(), 0) }()
	client := api.NewClient(doors.Commands.URL(), doors.Token)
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

func (n *Node) tendLifecycle(ctx context.Context) {
	// The first pass comes early, for a gateway that never runs for long.
	for wait := time.Minute; ; wait = lifecycleInterval {
		if !pause.For(ctx, wait) {
			return
		}
		if !n.store.OnDuty("lifecycle") {
			continue
		}
		if err := n.gateway.ApplyLifecycle(ctx); err != nil && ctx.Err() == nil {
			n.logger.Warn("lifecycle rules were not all applied", "error", err)
		}
	}
}
