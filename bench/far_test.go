package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/s3"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// far is the round trip to a distant backend.
const far = 50 * time.Millisecond

// BenchmarkFarSmall compares a lone request with one call of the bare driver
// through the same proxy. The targets are 2 writes for a PUT and 1 round trip
// for a GET; the gateway's own work adds a fraction.
func BenchmarkFarSmall(b *testing.B) {
	const rounds = 21
	for _, size := range []int64{kib, 64 * kib} {
		b.Run(fmt.Sprint(size/kib, "KiB"), func(b *testing.B) {
			site, data := newCloudSite(b, new(testserver.Link)), randomBytes(size)
			bare := site.bareDriver(b, 0)
			site.moveAway(far)
			for b.Loop() {
				puts := inTurns(b, rounds, 1,
					func(round int) error { return upload(site.bucket, fmt.Sprint(round), data) },
					func(round int) error { return bare.Put(b.Context(), fmt.Sprint(round), backends.Blob{data}) })
				get := func(round int) error { return download(site.bucket, fmt.Sprint(round), data) }
				getBare := func(round int) error { return bare.Get(b.Context(), fmt.Sprint(round), 0, make([]byte, size)) }
				first := inTurns(b, rounds, 1, get, getBare)
				warm := inTurns(b, rounds, 1, get, getBare)
				b.ReportMetric(ratio(puts[0].median(), puts[1].median()), "writes/PUT")
				b.ReportMetric(ratio(first[0].median(), first[1].median()), "trips/first-GET")
				b.ReportMetric(ratio(warm[0].median(), warm[1].median()), "trips/warm-GET")
			}
		})
	}
}

// BenchmarkFarLarge moves objects over a link that all six backends share. The
// target is 0.8 of the cap. "needed" counts only the bytes that 4+2 calls for,
// and "carried" also headers, hashes and hedged reads. "bare" is the drivers
// alone with two calls each under way; if that is low, the machine is too busy.
func BenchmarkFarLarge(b *testing.B) {
	const size, overhead = 256 * mib, 1.5
	const bareCalls, blobsEach, blobSize = 12, 4, 2 * mib
	link := &testserver.Link{BytesPerSecond: 400e6 / 8}
	site, data := newCloudSite(b, link), randomBytes(size)
	var drivers []backends.Backend
	for i := range site.servers {
		drivers = append(drivers, site.bareDriver(b, i))
	}
	site.moveAway(far)
	compare := func(verb string, needed float64, request func(*testgateway.Bucket, string, []byte) error, call func(backends.Backend, string, []byte) error) {
		var carried int64
		took := inTurns(b, 1, 1, func(int) error {
			upBefore, downBefore := link.Carried()
			err := request(site.bucket, "large", data)
			up, down := link.Carried()
			carried = max(up-upBefore, down-downBefore)
			return err
		}, func(int) error {
			return together(bareCalls, func(client int) (err error) {
				blob := make([]byte, blobSize)
				for i := 0; i < blobsEach && err == nil; i++ {
					err = call(drivers[client%len(drivers)], fmt.Sprint(client), blob)
				}
				return err
			})
		})
		room := func(side timings) float64 { return side.total().Seconds() * float64(link.BytesPerSecond) }
		b.ReportMetric(needed/room(took[0]), verb+"-needed/cap")
		b.ReportMetric(float64(carried)/room(took[0]), verb+"-carried/cap")
		b.ReportMetric(bareCalls*blobsEach*blobSize/room(took[1]), verb+"-bare/cap")
	}
	for b.Loop() {
		compare("PUT", size*overhead, upload, func(driver backends.Backend, name string, blob []byte) error {
			return driver.Put(b.Context(), name, backends.Blob{blob})
		})
		compare("GET", size, download, func(driver backends.Backend, name string, blob []byte) error {
			return driver.Get(b.Context(), name, 0, blob)
		})
	}
}

// bareDriver reaches one of the servers through its proxy, without the gateway.
func (s cloudSite) bareDriver(b *testing.B, i int) backends.Backend {
	server := s.servers[i]
	driver, err := s3.New(s3.Options{
		URL: server.URL + "bare/", Endpoint: "http://" + s.proxies[i].Addr,
		Region: server.Region, AccessKey: server.AccessKey, SecretKey: server.SecretKey,
	})
	testgateway.Must(b, err)
	b.Cleanup(func() { _ = driver.Close() })
	return driver
}
