package testserver

import (
	"os/user"
	"strconv"
	"syscall"
)

const quit = syscall.SIGQUIT

// asUser runs a program as someone, if that is not nil, and ends it with the test's process.
func asUser(someone *user.User) *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Pdeathsig: quit}
	if someone != nil {
		uid, _ := strconv.ParseUint(someone.Uid, 10, 32)
		gid, _ := strconv.ParseUint(someone.Gid, 10, 32)
		attributes.Credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	return attributes
}
