package e2e

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// A shortLog is a lost home whose three reachable mirrors hold a valid log
// that lacks the last write.
type shortLog struct {
	home      *testgateway.Home
	keyFile   string
	reachable testgateway.Folders
	plug      func() // brings the other three back
	early     objects
	late      testgateway.Content
}

func newShortLog(t *testing.T) shortLog {
	t.Helper()
	home, folders := fourPlusTwo(t, 6, "")
	s := shortLog{home: home, reachable: folders[:3], early: assorted(), late: testgateway.Content{Seed: 10, Size: 100 * kib}}
	gateway := home.Serve()
	bucket := gateway.NewBucket(bucketName)
	must(t, bucket.Put("small", testgateway.Content{Seed: 11, Size: mib})) // Overwritten, it is there to collect.
	s.early.put(t, bucket)
	home.OK("repair") // It levels the mirrors.
	gateway.Stop()

	plug := unplug(t, s.reachable...)
	gateway = home.Serve()
	must(t, gateway.Bucket(bucketName).Put("late", s.late))
	gateway.Kill()
	plug()
	s.keyFile, s.plug = home.Lose(), unplug(t, folders[3:]...)
	return s
}

func TestRecoveryFromTooFewMirrorsIsReadOnlyUntilTheyReturn(t *testing.T) {
	t.Parallel()
	s := newShortLog(t)
	before := s.reachable.Files(t)
	recovered := s.home.Exits(exitDegraded, "recover", "--recovery-key", s.keyFile)
	for _, words := range []string{"read-only", "mirror", "--accept-loss"} {
		mentions(t, recovered.Stdout, words)
	}

	bucket := s.home.Serve().Bucket(bucketName)
	if now := ask[status](t, s.home, exitDegraded, "status"); now.ReadOnly == "" {
		t.Fatalf("status does not say read-only: %+v", now)
	}
	must(t, bucket.Check("inline", s.early["inline"]))
	wantUnavailable(t, bucket.Check("late", s.late), "read-only") // A 404 would be untrue.
	wantUnavailable(t, bucket.Put("new", testgateway.Content{Size: 10}), "read-only")
	wantUnavailable(t, bucket.Delete("inline"), "read-only")
	_, err := bucket.Begin("new")
	wantUnavailable(t, err, "read-only")
	if report := ask[collected](t, s.home, exitDegraded, "gc", "--grace", "0"); report.FreedBytes != 0 {
		t.Errorf("gc: %+v", report)
	}
	if after := s.reachable.Files(t); !maps.Equal(before, after) {
		t.Errorf("the read-only home changed the backends from\n%v to\n%v", before, after)
	}

	s.plug()
	s.early["late"] = s.late
	s.early.putEventually(t, bucket, "new", testgateway.Content{Seed: 12, Size: 50 * kib})
	if report := ask[collected](t, s.home, 0, "gc", "--grace", "0"); report.FreedBytes < mib {
		t.Errorf("gc, with all mirrors back: %+v", report)
	}
	s.early.check(t, bucket)
	awaitHealth(t, s.home)
}

func TestAcceptingTheLossMakesTheHomeWritable(t *testing.T) {
	t.Parallel()
	s := newShortLog(t)
	s.home.Exits(exitDegraded, "recover", "--recovery-key", s.keyFile)
	// Three of six cannot serve 4+2, which is why it is still exit 3.
	accepted := ask[status](t, s.home, exitDegraded, "recover", "--recovery-key", s.keyFile, "--accept-loss")
	if accepted.ReadOnly != "" || !slices.Equal(accepted.LostObjects, []string{bucketName + "/large", bucketName + "/small"}) {
		t.Fatalf("recovered %+v", accepted)
	}
	gateway := s.home.Serve()
	bucket := gateway.Bucket(bucketName)
	s.early["new"] = testgateway.Content{Seed: 12, Size: 50 * kib}
	must(t, bucket.Put("new", s.early["new"]))

	// What was given up is reported when it turns up, and is not applied.
	s.plug()
	testgateway.Eventually(t, "the report of a fork", func() error {
		if result := s.home.Run("status"); !strings.Contains(result.Stdout, "fork") {
			return errors.New(result.String())
		}
		return nil
	})
	s.early.check(t, bucket)
	gateway.Kill()
	s.home.OK("recover", "--recovery-key", s.home.Lose())
	s.early.check(t, s.home.Serve().Bucket(bucketName))
}

func TestLookingAtARehearsedRecoveryTakesNothingOver(t *testing.T) {
	t.Parallel()
	folders := testgateway.NewFolders(t.TempDir(), 6)
	home := binary.NewHome(t, folders.TOML())
	gateway := home.Serve("--code", "4+2", "--p2p", testgateway.AnyPort)
	binary.NewHome(t, "").Lend("1GB", home)
	gateway.NewBucket(bucketName)
	home.OK("repair")
	gateway.Stop()

	before, spare := blobs(t, "log", folders...), binary.NewHome(t, folders.TOML())
	spare.OK("recover", "--recovery-key", home.Lose(), "--code", "3+3")
	if peers := ask[[]struct{ Name string }](t, spare, 0, "peers"); len(peers) != 1 {
		t.Errorf("the peers are %v", peers)
	}
	spare.Run("doctor")
	if after := blobs(t, "log", folders...); !slices.Equal(before, after) {
		t.Errorf("the log was\n%v, and is\n%v", before, after)
	}
}
