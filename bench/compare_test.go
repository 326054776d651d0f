package bench

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// uncached makes every read go to the backends.
const uncached = "[cache]\nsize = 0\n"

// timings are how long each run of one side took.
type timings []time.Duration

func (t timings) percentile(p int) time.Duration {
	return slices.Sorted(slices.Values(t))[(len(t)-1)*p/100]
}

func (t timings) median() time.Duration { return t.percentile(50) }

func (t timings) total() (sum time.Duration) {
	for _, took := range t {
		sum += took
	}
	return sum
}

func ratio(a, b time.Duration) float64 { return a.Seconds() / b.Seconds() }

func milliseconds(d time.Duration) float64 { return ratio(d, time.Millisecond) }

// A side is one of the things that a benchmark compares.
type side func(round int) error

// inTurns runs each side once a round, and starts each round with another, so
// that other load on the machine hits them alike. atOnce rounds overlap.
func inTurns(b *testing.B, rounds, atOnce int, sides ...side) []timings {
	b.Helper()
	all := make([]timings, len(sides))
	for i := range all {
		all[i] = make(timings, rounds)
	}
	var group errgroup.Group
	group.SetLimit(atOnce)
	for round := range rounds {
		group.Go(func() error {
			for turn := range sides {
				i, start := (round+turn)%len(sides), time.Now()
				if err := sides[i](round); err != nil {
					return err
				}
				all[i][round] = time.Since(start)
			}
			return nil
		})
	}
	testgateway.Must(b, group.Wait())
	return all
}

// together runs work for each of count clients at once.
func together(count int, work func(client int) error) error {
	var group errgroup.Group
	for client := range count {
		group.Go(func() error { return work(client) })
	}
	return group.Wait()
}

func upload(bucket *testgateway.Bucket, key string, data []byte) error {
	return bucket.PutFrom(key, bytes.NewReader(data), int64(len(data)))
}

// download compares with bytes in memory, which takes less of the shared cores
// than making them again.
func download(bucket *testgateway.Bucket, key string, want []byte) error {
	body, err := bucket.Open(key, "")
	if err != nil {
		return err
	}
	defer body.Close()
	for buffer := make([]byte, min(len(want)+1, 256*kib)); ; {
		n, err := body.Read(buffer)
		var right bool
		if want, right = bytes.CutPrefix(want, buffer[:n]); !right || errors.Is(err, io.EOF) && len(want) > 0 {
			return fmt.Errorf("%s: %w", key, testgateway.ErrWrongBody)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func randomBytes(size int64) []byte { return testgateway.Content{Seed: 1, Size: size}.Bytes() }

// A cloudSite is a gateway with 4+2 over six S3 servers, each behind a proxy.
type cloudSite struct {
	bucket  *testgateway.Bucket
	servers []*testserver.Server
	proxies []*testserver.Proxy
}

func newCloudSite(b *testing.B, link *testserver.Link) (s cloudSite) {
	config := uncached
	for i := range 6 {
		server := testserver.S3(b)
		proxy := testserver.NewProxy(b, server.Addr, link)
		s.servers, s.proxies = append(s.servers, server), append(s.proxies, proxy)
		config += strings.ReplaceAll(server.TOML(fmt.Sprint("cloud", i)), server.Addr, proxy.Addr)
	}
	s.bucket = binary.NewHome(b, config).Serve("--code", "4+2").NewBucket("bench")
	return s
}

func (s cloudSite) moveAway(roundTrip time.Duration) {
	for _, proxy := range s.proxies {
		proxy.Delay(roundTrip)
	}
}
