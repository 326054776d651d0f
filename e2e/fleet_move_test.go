//go:build unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

func theIndexMoves(t *testing.T, database *testserver.Postgres) {
	_, index := database.NewSchema()
	f := newFleet(t, &binary, "", 1, "")
	home, stored := f.homes[0], objects{}
	// wantIndex serves the home with no flag, checks all that was stored, and adds to it.
	wantIndex := func(engine string) *testgateway.Node {
		t.Helper()
		gateway := home.Serve()
		_, err := os.Stat(filepath.Join(home.Dir, "index.db"))
		if now := ask[fleetStatus](t, home, 0, "status"); now.Index.Engine != engine || (err == nil) != (engine == "sqlite") {
			t.Fatalf("want %s, got %+v, and of index.db: %v", engine, now, err)
		}
		bucket, key := gateway.Bucket(bucketName), fmt.Sprint(len(stored))
		stored.check(t, bucket)
		stored[key] = testgateway.Content{Seed: uint64(len(stored)), Size: 9 * kib}
		must(t, bucket.Put(key, stored[key]))
		return gateway
	}
	f.start()
	must(t, f.createBucket())
	refused(t, home, exitFailed, "in use", "index", "move", index)
	f.stopAll()
	refused(t, home, exitUsage, "index move", serveQuietly("--index", index)...)
	refused(t, home, exitFailed, "still sqlite", "index", "move", index+"_none")
	restore := dropOut(t, f.folders[:3])
	refused(t, home, exitFailed, "may lack part of the logs", "index", "move", index)
	restore()
	wantIndex("sqlite").Stop()

	// Rehearsing a recovery into a database takes nothing over.
	_, spareIndex := database.NewSchema()
	spare, logged := binary.NewHome(t, f.config), func() []string { return blobs(t, "log", f.disks()...) }
	before := logged()
	spare.OK("recover", "--recovery-key", f.keyFile, "--index", spareIndex, "--code", "3+3")
	mentions(t, spare.OK("ls"), bucketName)
	if after := logged(); len(before) == 0 || !slices.Equal(before, after) {
		t.Errorf("the log was\n%v, and is\n%v", before, after)
	}

	result := home.Exits(0, "index", "move", index)
	wantNoPassword(t, result.Stdout, result.Stderr)
	mentions(t, result.Stderr, "can see a password")
	wantIndex("postgres").Stop()

	// A password from the config file stays there.
	entry := fmt.Sprintf("index = %q\n", strings.Replace(index, testserver.PostgresPassword, "${PASSWORD}", 1))
	other := binary.NewHome(t, entry+f.config).With("PASSWORD=" + testserver.PostgresPassword)
	second := other.Serve("--recovery-key", f.keyFile)
	if got := filesWithPassword(t, other); len(got) > 0 {
		t.Errorf("the password is in %v", got)
	}
	refused(t, home, exitFailed, "other gateways", "index", "move", "sqlite")
	second.Stop()
	home.OK("index", "move", "sqlite")
	wantIndex("sqlite").Stop()
	refused(t, other, exitUsage, "was moved", serveQuietly()...)
	wantIndex("sqlite").Stop()

	// The database now lacks a write.
	home.With("P2CSTORE_INDEX="+index).OK("index", "move")
	wantIndex("postgres")
	stored.check(t, other.Serve().Bucket(bucketName))

	alone := binary.NewHome(t, "")
	alone.WithInput([]byte("in the home")).OK("add", "-")
	refused(t, alone, exitUsage, "backend drain home", "index", "move", index)
}
