package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	bucketName = "family-archive"
	// noCache makes every read come from the backends.
	noCache = "[cache]\nsize = 0\n"

	exitFailed   = 1
	exitDegraded = 3
)

var binary testgateway.Binary

// skewable is the same, but its store's clock is off by P2CSTORE_TEST_SKEW.
var skewable = testgateway.Binary{Tag: "skewedclock"}

func TestMain(m *testing.M) {
	defer binary.Remove()
	defer skewable.Remove()
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	testgateway.Must(t, err)
}

// lacks ends a test that cannot run on this machine.
func lacks(t *testing.T, what string, err error) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("needs %s: %v", what, err)
	}
	t.Skipf("needs %s: %v", what, err)
}

func mentions(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%q is missing from: %s", want, text)
	}
}

// wantUnavailable demands a 503 that gives a reason.
func wantUnavailable(t *testing.T, err error, reason string) {
	t.Helper()
	if testgateway.HTTPStatus(err) != http.StatusServiceUnavailable || !strings.Contains(err.Error(), reason) {
		t.Errorf("got %v, want 503 and %q", err, reason)
	}
}

// objects are what a bucket should hold, by key.
type objects map[string]testgateway.Content

// assorted has an object of each kind: empty, in the log, in part of a segment, and in two.
func assorted() objects {
	return objects{"empty": {}, "inline": {Seed: 1, Size: 3000}, "small": {Seed: 2, Size: 300 * kib}, "large": {Seed: 3, Size: 18 * mib}}
}

func (o objects) put(t *testing.T, bucket *testgateway.Bucket) {
	t.Helper()
	for _, key := range slices.Sorted(maps.Keys(o)) {
		if err := bucket.Put(key, o[key]); err != nil {
			t.Fatalf("put %s: %v", key, err)
		}
	}
}

// check demands that the bucket lists these objects and no others, and serves each.
func (o objects) check(t *testing.T, bucket *testgateway.Bucket) {
	t.Helper()
	sizes := map[string]int64{}
	for key, content := range o {
		sizes[key] = content.Size
		if err := bucket.Check(key, content); err != nil {
			t.Fatalf("get %s: %v", key, err)
		}
	}
	if listed := bucket.Sizes(); !maps.Equal(listed, sizes) {
		t.Fatalf("the bucket lists\n%v, want\n%v", listed, sizes)
	}
}

// putEventually waits until the gateway takes a write.
func (o objects) putEventually(t *testing.T, bucket *testgateway.Bucket, key string, content testgateway.Content) {
	t.Helper()
	testgateway.Eventually(t, "writes to work", func() error { return bucket.Put(key, content) })
	o[key] = content
}

// These types repeat the documented JSON, so that a renamed field fails a test.

type status struct {
	Segments struct{ Healthy, Degraded, Lost int }
	Backends []struct {
		Name, Kind string
		Online     bool
	}
	Tolerance   int
	ReadOnly    string   `json:"read_only"`
	LostObjects []string `json:"lost_objects"`
	Problems    []string
}

func (s status) offline() (names []string) {
	for _, backend := range s.Backends {
		if !backend.Online {
			names = append(names, backend.Name)
		}
	}
	slices.Sort(names)
	return names
}

type collected struct {
	FreedBytes int64 `json:"freed_bytes"`
	Problems   []string
}

type shard struct{ Backend, Blob string }

type details struct {
	Segments []struct {
		Layouts []struct {
			Code   string
			Shards []shard
		}
	}
}

// ask runs a command with --json, and demands an exit status.
func ask[T any](t *testing.T, home *testgateway.Home, exit int, args ...string) T {
	t.Helper()
	return testgateway.Decode[T](t, home.Exits(exit, append(args, "--json")...))
}

// awaitHealth waits until status finds nothing wrong.
func awaitHealth(t *testing.T, home *testgateway.Home) {
	t.Helper()
	testgateway.Eventually(t, "full health", func() error {
		if result := home.Run("status"); result.Exit != 0 {
			return fmt.Errorf("%v", result)
		}
		return nil
	})
}
