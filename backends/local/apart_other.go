//go:build !linux

package local

func keepApart(string) {}
