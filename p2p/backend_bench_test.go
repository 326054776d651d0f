package p2p

import (
	"fmt"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

// BenchmarkPeer has both ends in one process, so that one profile shows them.
func BenchmarkPeer(b *testing.B) {
	peer := borrow(b, 1, start(b, lenderOptions(b, local.New(b.TempDir()))))
	for _, size := range []int{16 << 10, 4 << 20} {
		data := backendtest.Bytes(1, size)
		put := func() error { return peer.Put(b.Context(), "blob", backends.Blob{data}) }
		check(b, put())
		run := func(name string, call func() error) {
			b.Run(fmt.Sprint(name, size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					check(b, call())
				}
			})
		}
		run("Put", put)
		run("Get", func() error { return peer.Get(b.Context(), "blob", 0, data) })
	}
}
