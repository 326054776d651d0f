//go:build unix

package testgateway

import "syscall"

// Pause stops the node where it is, as a frozen machine would, until wake is called.
func (n *Node) Pause() (wake func()) {
	n.t.Helper()
	n.mustRun()
	Must(n.t, n.command.Process.Signal(syscall.SIGSTOP))
	// The signal takes a moment to reach every thread.
	_, err := syscall.Wait4(n.command.Process.Pid, nil, syscall.WUNTRACED, nil)
	Must(n.t, err)
	return func() { Must(n.t, n.command.Process.Signal(syscall.SIGCONT)) }
}
