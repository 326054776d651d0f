//go:build !linux

package testserver

func freeBytes(string) uint64 { return 0 }
