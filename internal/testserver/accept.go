package testserver

import (
	"context"
	"net"
	"sync"
	"testing"
)

// Accept handles connections until the test ends, and returns its address. A
// connection is closed when its handler returns, or the test ends.
func Accept(t testing.TB, network, address string, handle func(net.Conn)) string {
	t.Helper()
	ctx := t.Context()
	listener, err := new(net.ListenConfig).Listen(ctx, network, address)
	must(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
				handle(conn)
			})
		}
	})
	return listener.Addr().String()
}
