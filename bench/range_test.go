package bench

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// BenchmarkFiveGiBFirstByte compares the wait for the first byte of a range, at
// random offsets, in 5 GiB and in 5 MiB. The target is a ratio near 1. The large
// object is in 8 MiB parts, which gives it the longer map. It needs 8 GiB of
// temporary space.
func BenchmarkFiveGiBFirstByte(b *testing.B) {
	const rounds, length = 301, 64 * kib
	const windDown = 10 * time.Millisecond // for the read before, which was cut off while it read ahead
	folders := testgateway.NewFolders(b.TempDir(), 6)
	bucket := binary.NewHome(b, uncached+folders.TOML()).Serve("--code", "4+2").NewBucket("bench")
	contents := []testgateway.Content{{Seed: 1, Size: 5 * gib}, {Seed: 2, Size: 5 * mib}}
	for i, content := range contents {
		testgateway.Must(b, bucket.PutInParts(fmt.Sprint(i), content, 8*mib, 10))
	}
	offsets := rand.New(rand.NewPCG(1, 1))
	compare := func(rest time.Duration, header func(offset int64) string) float64 {
		var waits [2]timings
		for turn := range 2 * rounds {
			i := turn % 2
			offset := offsets.Int64N(contents[i].Size - length)
			read := func() time.Duration {
				return firstByte(b, bucket, fmt.Sprint(i), header(offset), io.NewSectionReader(contents[i], offset, 1))
			}
			read() // Or only the small object would be in the page cache.
			time.Sleep(rest)
			waits[i] = append(waits[i], read())
		}
		return ratio(waits[0].median(), waits[1].median())
	}
	for b.Loop() {
		toEnd := func(offset int64) string { return fmt.Sprintf("bytes=%d-", offset) }
		b.ReportMetric(compare(0, func(offset int64) string { return fmt.Sprintf("bytes=%d-%d", offset, offset+length-1) }), "64KiB-large/small")
		b.ReportMetric(compare(windDown, toEnd), "to-end-large/small")
		b.ReportMetric(compare(0, toEnd), "to-end-at-once-large/small")
	}
}

func firstByte(b *testing.B, bucket *testgateway.Bucket, key, byteRange string, source io.Reader) time.Duration {
	var got, want [1]byte
	_, err := io.ReadFull(source, want[:])
	testgateway.Must(b, err)
	start := time.Now()
	body, err := bucket.Open(key, byteRange)
	testgateway.Must(b, err)
	defer body.Close()
	_, err = io.ReadFull(body, got[:])
	took := time.Since(start)
	if testgateway.Must(b, err); got != want {
		b.Fatalf("%s of %s starts with %x, want %x", byteRange, key, got, want)
	}
	return took
}
