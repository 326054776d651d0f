package backendtest

import (
	"bytes"
	"errors"
	"maps"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
)

// A Server is the far end of a Backend, which a test can stop and look into.
type Server interface {
	Stop()
	Start()
	Blobs() map[string][]byte
}

// RunReconnect checks that a Backend outlives its server being down, at first and later.
func RunReconnect(t *testing.T, server Server, open func() backends.Backend) {
	server.Stop()
	b := backends.Harden(open(), backends.Limits{})
	want := map[string][]byte{}
	for round, name := range []string{"a/first", "b/second"} {
		for call, err := range Calls(t.Context(), b, "a/first") {
			WantNoVerdict(t, call+" on a stopped server", err)
			if errors.Is(err, backends.ErrRefused) || errors.Is(err, backends.ErrStalled) {
				t.Errorf("%s on a stopped server: %v", call, err)
			}
		}
		server.Start()
		want[name] = Bytes(byte(round), 2<<20)
		Put(t, b, name, want[name])
		for name, data := range want {
			WantBlob(t, b, name, data)
		}
		server.Stop()
	}
	if !maps.EqualFunc(server.Blobs(), want, bytes.Equal) {
		t.Error("the server does not hold exactly what was put")
	}
}
