package e2e

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const shortOfflineGrace = "[care]\noffline_grace = \"2s\"\n"

// awaitShards watches the disk, since even `status` might prompt a repair.
func awaitShards(t *testing.T, want int, folders ...testgateway.Folder) {
	t.Helper()
	testgateway.Eventually(t, "shards to be rebuilt", func() error {
		if got := len(blobs(t, "data", folders...)); got < want {
			return fmt.Errorf("there are %d of %d", got, want)
		}
		return nil
	})
}

// wantToSurviveLosing shows that the repair restored the tolerance of both the data and the log.
func wantToSurviveLosing(t *testing.T, home *testgateway.Home, gateway *testgateway.Node, stored objects, two testgateway.Folders) {
	t.Helper()
	testgateway.Eventually(t, "the repair to be recorded", func() error {
		if now := testgateway.Decode[status](t, home.Run("status", "--json")); now.Tolerance != 2 || now.Segments.Degraded+now.Segments.Lost > 0 {
			return fmt.Errorf("%+v", now)
		}
		return nil
	})
	gateway.Kill()
	destroy(t, two...)
	home.OK("recover", "--recovery-key", home.Lose())
	stored.check(t, home.Serve().Bucket(bucketName))
}

func TestADestroyedFolderIsRebuiltOnASpareUnasked(t *testing.T) {
	t.Parallel()
	home, folders := fourPlusTwo(t, 7, shortOfflineGrace)
	gateway, stored := home.Serve(), assorted()
	stored.put(t, gateway.NewBucket(bucketName))
	shards := len(blobs(t, "data", folders...))
	slices.SortFunc(folders, func(a, b testgateway.Folder) int { return len(blobs(t, "data", b)) - len(blobs(t, "data", a)) })
	fullest, others := folders[0], folders[1:]

	destroy(t, fullest)
	awaitShards(t, shards, others...)
	wantToSurviveLosing(t, home, gateway, stored, others[:2])
}

func TestAnEmptiedFolderIsRefilledAfterAReset(t *testing.T) {
	t.Parallel()
	home, folders := fourPlusTwo(t, 6, shortOfflineGrace)
	gateway, stored := home.Serve(), assorted()
	stored.put(t, gateway.NewBucket(bucketName))
	emptied := folders[0]
	shards := len(blobs(t, "data", emptied))

	destroy(t, emptied)
	must(t, os.MkdirAll(string(emptied), 0o700))
	if now := ask[status](t, home, exitDegraded, "status"); !slices.Equal(now.offline(), []string{emptied.Name()}) || now.Segments.Degraded != shards {
		t.Fatalf("with %d segments: %+v", shards, now)
	}
	home.OK("backend", "reset", emptied.Name())
	awaitShards(t, shards, emptied)
	wantToSurviveLosing(t, home, gateway, stored, folders[1:3])
}

func TestAnUnmountedDiskTakesNoShardsEvenBeforeItIsMissed(t *testing.T) {
	t.Parallel()
	home, folders := fourPlusTwo(t, 6, "")
	bucket, stored := home.Serve().NewBucket(bucketName), assorted()
	plug := unplug(t, folders[0])
	must(t, os.MkdirAll(string(folders[0]), 0o700))
	stored.put(t, bucket)
	if hidden := blobs(t, "data", folders[0]); len(hidden) > 0 {
		t.Errorf("the mount point holds %q", hidden)
	}
	plug()
	awaitHealth(t, home)
	home.OK("audit", "--full")
	stored.check(t, bucket)
}
