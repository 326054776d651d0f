//go:build !linux

package testserver

import (
	"net"
	"testing"
)

// reserveAddress finds a port that is free for now.
func reserveAddress(t testing.TB) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}
