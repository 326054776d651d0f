//go:build !linux

package testgateway

import "syscall"

func endWithParent() *syscall.SysProcAttr { return nil }
