//go:build !linux

package testserver

import (
	"os/user"
	"syscall"
)

const quit = syscall.SIGQUIT

func asUser(*user.User) *syscall.SysProcAttr { return nil }
