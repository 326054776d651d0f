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
			server := site.servers[0]
			bare, err := s3.New(s3.Options{
				URL: server.URL + "bare/", Endpoint: "http://" + site.proxies[0].Addr,
				Region: server.Region, AccessKey: server.AccessKey, SecretKey: server.SecretKey,
			})
			testgateway.Must(b, err)
			defer bare.Close()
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

// BenchmarkFarLarge moves one object over a link that all six backends share.
// The target is 0.8 of the cap. "needed" counts only the bytes that 4+2 calls
// for, and "carried" also headers, hashes and hedged reads.
func BenchmarkFarLarge(b *testing.B) {
	const size, overhead = 256 * mib, 1.5
	link := &testserver.Link{BytesPerSecond: 400e6 / 8}
	site, data := newCloudSite(b, link), randomBytes(size)
	site.moveAway(far)
	report := func(verb string, needed float64, request side) {
		upBefore, downBefore := link.Carried()
		room := inTurns(b, 1, 1, request)[0].total().Seconds() * float64(link.BytesPerSecond)
		up, down := link.Carried()
		b.ReportMetric(needed/room, verb+"-needed/cap")
		b.ReportMetric(float64(max(up-upBefore, down-downBefore))/room, verb+"-carried/cap")
	}
	for b.Loop() {
		report("PUT", size*overhead, func(int) error { return upload(site.bucket, "large", data) })
		report("GET", size, func(int) error { return download(site.bucket, "large", data) })
	}
}
