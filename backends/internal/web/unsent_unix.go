//go:build linux || darwin

package web

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// maxUnsent keeps megabytes of an upload from vanishing into a socket's buffer,
// where a slow link would drain them with no visible progress.
const maxUnsent = 128 << 10

func limitUnsent(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(fd uintptr) {
		// Without the option, the stall timeout's allowance for draining still applies.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
	})
}
