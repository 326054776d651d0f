package bench

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// BenchmarkTwoDead compares GET on two gateways, of which one has lost two of
// its six backends. The target is 0.7 of the healthy speed.
func BenchmarkTwoDead(b *testing.B) {
	b.Run("Folders", func(b *testing.B) {
		compareDegraded(b, func() (*testgateway.Bucket, func(int)) {
			folders := testgateway.NewFolders(b.TempDir(), 6)
			bucket := binary.NewHome(b, uncached+folders.TOML()).Serve("--code", "4+2").NewBucket("bench")
			return bucket, func(i int) { testgateway.Must(b, os.Rename(string(folders[i]), string(folders[i])+".unplugged")) }
		})
	})
	b.Run("Clouds", func(b *testing.B) {
		compareDegraded(b, func() (*testgateway.Bucket, func(int)) {
			site := newCloudSite(b, new(testserver.Link))
			return site.bucket, func(i int) { site.servers[i].Stop() }
		})
	})
}

func compareDegraded(b *testing.B, newSite func() (bucket *testgateway.Bucket, kill func(backend int))) {
	// Which shards a dead backend held differs by segment, so there must be many.
	const objects, clients, rounds = 24, 8, 9
	data := randomBytes(10 * mib)
	healthy, _ := newSite()
	degraded, kill := newSite()
	forAll := func(request func(*testgateway.Bucket, string, []byte) error, bucket *testgateway.Bucket) side {
		return func(int) error {
			return together(clients, func(client int) (err error) {
				for i := client; i < objects && err == nil; i += clients {
					err = request(bucket, fmt.Sprint(i), data)
				}
				return err
			})
		}
	}
	inTurns(b, 1, 1, forAll(upload, healthy), forAll(upload, degraded))
	kill(1)
	kill(4)
	for b.Loop() {
		took := inTurns(b, rounds, 1, forAll(download, healthy), forAll(download, degraded))
		b.ReportMetric(ratio(took[0].median(), took[1].median()), "degraded/healthy")
		b.ReportMetric(float64(objects*len(data))/mib/took[0].median().Seconds(), "healthy-MiB/s")
	}
}

// BenchmarkOneSlow compares GETs of 64 KiB on two gateways, of which one has a
// backend with ten times the round trip. The target is a 99th percentile within
// twice the healthy one.
func BenchmarkOneSlow(b *testing.B) {
	const objects, rounds = 48, 1000
	for _, distance := range []struct {
		name      string
		roundTrip time.Duration
		clients   int
	}{{"Near", 2 * time.Millisecond, 2}, {"Far", far, 8}} {
		b.Run(distance.name, func(b *testing.B) {
			data := randomBytes(64 * kib)
			healthy, slowed := newCloudSite(b, new(testserver.Link)), newCloudSite(b, new(testserver.Link))
			each := func(request func(*testgateway.Bucket, string, []byte) error) []side {
				return []side{
					func(round int) error { return request(healthy.bucket, fmt.Sprint(round%objects), data) },
					func(round int) error { return request(slowed.bucket, fmt.Sprint(round%objects), data) },
				}
			}
			inTurns(b, objects, 1, each(upload)...)
			healthy.moveAway(distance.roundTrip)
			slowed.moveAway(distance.roundTrip)
			inTurns(b, 2*objects, distance.clients, each(download)...) // Both learn the distance.
			slowed.proxies[0].Delay(10 * distance.roundTrip)
			for b.Loop() {
				took := inTurns(b, rounds, distance.clients, each(download)...)
				b.ReportMetric(ratio(took[1].percentile(99), took[0].percentile(99)), "p99-slow/healthy")
				b.ReportMetric(ratio(took[1].median(), took[0].median()), "p50-slow/healthy")
				b.ReportMetric(milliseconds(took[0].percentile(99)), "healthy-p99-ms")
			}
		})
	}
}
