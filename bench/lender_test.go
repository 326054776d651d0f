package bench

import (
	"runtime"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// BenchmarkIdleLender reports the most that any of six lenders has had resident
// after half a minute in a network, which must stay under 80 MiB.
func BenchmarkIdleLender(b *testing.B) {
	if runtime.GOOS != "linux" {
		b.Skip("peak memory is read from Linux's /proc")
	}
	for b.Loop() {
		home := binary.NewHome(b, "")
		home.Serve("--p2p", testgateway.AnyPort)
		var lenders []*testgateway.Node
		for range 6 {
			lenders = append(lenders, binary.NewHome(b, "").Lend("1GB", home))
		}
		time.Sleep(30 * time.Second)
		var peak int64
		for _, lender := range lenders {
			peak = max(peak, lender.PeakMemory())
		}
		if b.ReportMetric(float64(peak)/mib, "peak-MiB"); peak >= 80*mib {
			b.Errorf("an idle lender takes %d MiB", peak/mib)
		}
	}
}
