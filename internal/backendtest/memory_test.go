package backendtest

import (
	"testing"

	"github.com/p2cstore/p2cstore/backends"
)

func TestMemory(t *testing.T) {
	Run(t, func(*testing.T) backends.Backend { return NewMemory() })
}
