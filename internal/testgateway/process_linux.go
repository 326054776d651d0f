package testgateway

import "syscall"

// endWithParent keeps a test that is killed from leaving its children running.
func endWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
