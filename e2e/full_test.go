package e2e

import (
	"fmt"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// smallDisk is the size of a disk or quota that a test fills.
const smallDisk = 24 * mib

// fill writes ever smaller objects, until not even one that rides in the log fits.
func fill(t *testing.T, bucket *testgateway.Bucket) objects {
	t.Helper()
	stored := objects{}
	for _, size := range []int64{2 * mib, 100 * kib, 3 * kib} {
		for total := int64(0); ; total += size {
			if total > smallDisk {
				t.Fatalf("%d bytes fit in %d", total, smallDisk)
			}
			key, content := fmt.Sprintf("%d/%d", size, total/size), testgateway.Content{Seed: uint64(size + total), Size: size}
			if err := bucket.Put(key, content); err != nil {
				wantUnavailable(t, err, "full")
				break
			}
			stored[key] = content
		}
	}
	return stored
}

// wantAWayOutOfFullness fills the gateway, and frees it again as a user would.
func wantAWayOutOfFullness(t *testing.T, home *testgateway.Home, gateway *testgateway.Node) {
	t.Helper()
	bucket := gateway.NewBucket(bucketName)
	stored := fill(t, bucket)
	refused := home.WithInput(testgateway.Content{Size: 2 * mib}.Bytes()).Exits(exitFailed, "add", "-", "--safe", bucketName, "--name", "refused")
	mentions(t, refused.Stderr, "full")
	stored.check(t, bucket)

	for i := range 3 {
		key := fmt.Sprintf("%d/%d", 2*mib, i)
		if err := bucket.Delete(key); err != nil {
			t.Fatalf("delete %s: %v", key, err)
		}
		delete(stored, key)
	}
	if report := ask[collected](t, home, 0, "gc", "--grace", "0"); report.FreedBytes < 6*mib {
		t.Fatalf("gc: %+v", report)
	}
	stored.putEventually(t, bucket, "afterwards", testgateway.Content{Seed: 1, Size: 2 * mib})
	wantAllWell(t, home, gateway, stored)
}

// wantAllWell checks the running gateway, and then what it has left on disk.
func wantAllWell(t *testing.T, home *testgateway.Home, gateway *testgateway.Node, stored objects) {
	t.Helper()
	stored.check(t, gateway.Bucket(bucketName))
	awaitHealth(t, home)
	gateway.Kill()
	home.OK("audit", "--full")
	stored.check(t, home.Serve().Bucket(bucketName))
}

func TestAFullLender(t *testing.T) {
	t.Parallel()
	home := binary.NewHome(t, "code = \"1+1\"\n"+noCache+testgateway.NewFolders(t.TempDir(), 1).TOML())
	gateway := home.Serve("--p2p", testgateway.AnyPort)
	binary.NewHome(t, "").Lend(fmt.Sprint(smallDisk), home)
	wantAWayOutOfFullness(t, home, gateway)
}
