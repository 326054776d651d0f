package bench

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
)

var binary testgateway.Binary

func TestMain(m *testing.M) {
	defer binary.Remove()
	m.Run()
}

// A site is a gateway with default settings and 4+2 over six folders.
type site struct {
	gateway *testgateway.Node
	bucket  *testgateway.Bucket
	folders testgateway.Folders
}

// onFreshSites gives each iteration a site of its own, since peaks and totals do not start again.
func onFreshSites(b *testing.B, measure func(site)) {
	if runtime.GOOS != "linux" {
		b.Skip("peak memory is read from Linux's /proc")
	}
	for b.Loop() {
		b.StopTimer()
		folders := testgateway.NewFolders(b.TempDir(), 6)
		gateway := binary.NewHome(b, folders.TOML()).Serve("--code", "4+2")
		bucket := gateway.NewBucket("bench")
		b.StartTimer()
		measure(site{gateway, bucket, folders})
	}
}

// finish stops the gateway, and reports what the run cost in memory and space.
func (s site) finish(b *testing.B, dataBytes int64) {
	b.ReportMetric(float64(s.gateway.PeakMemory())/mib, "peak-RSS-MiB")
	s.gateway.Stop()
	b.ReportMetric(float64(s.folders.Bytes(b))/float64(dataBytes), "stored/data")
	b.ReportMetric(float64(len(s.folders.Files(b))), "blobs")
}

// reportRate runs work, and reports amount for each second that it took.
func reportRate(b *testing.B, amount float64, unit string, work func() error) {
	b.Helper()
	start := time.Now()
	testgateway.Must(b, work())
	b.ReportMetric(amount/time.Since(start).Seconds(), unit)
}

// The targets are a peak-RSS-MiB under 300 and a stored/data of at most 1.52.
// Each run needs 8 GiB of temporary space.
func BenchmarkFiveGiBInAndOut(b *testing.B) {
	const key = "large"
	content := testgateway.Content{Seed: 1, Size: 5 * gib}
	for _, way := range []struct {
		name string
		put  func(*testgateway.Bucket) error
	}{
		{"OnePUT", func(bucket *testgateway.Bucket) error { return bucket.Put(key, content) }},
		// These are the AWS CLI's defaults.
		{"Multipart", func(bucket *testgateway.Bucket) error { return bucket.PutInParts(key, content, 8*mib, 10) }},
	} {
		b.Run(way.name, func(b *testing.B) {
			onFreshSites(b, func(s site) {
				reportRate(b, float64(content.Size)/mib, "in-MiB/s", func() error { return way.put(s.bucket) })
				reportRate(b, float64(content.Size)/mib, "out-MiB/s", func() error { return s.bucket.Check(key, content) })
				s.finish(b, content.Size)
			})
		})
	}
}

// The target is under 15,000 blobs, where a segment for each object would make 60,000.
func BenchmarkTenThousandSmallObjects(b *testing.B) {
	const objects, size, clients = 10_000, 64 * kib, 32
	forAll := func(request func(string, testgateway.Content) error) func() error {
		return func() error {
			var group errgroup.Group
			group.SetLimit(clients)
			for i := range uint64(objects) {
				group.Go(func() error { return request(fmt.Sprint("small/", i), testgateway.Content{Seed: i, Size: size}) })
			}
			return group.Wait()
		}
	}
	onFreshSites(b, func(s site) {
		reportRate(b, objects, "PUT/s", forAll(s.bucket.Put))
		reportRate(b, objects, "GET/s", forAll(s.bucket.Check))
		s.finish(b, objects*size)
	})
}
