package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// A write under strict/ needs the cloud, and any other can do without it.
const strictPolicy = `[[policy]]
name = "strict"
match = { prefix = "strict/" }
place = [ { on = "local", code = "1+0" }, { on = "cloud", code = "1+0" } ]
`

// A hung call would outlast the harness's patience, and fail the test.
func TestAHangingBackend(t *testing.T) {
	t.Parallel()
	server := testserver.S3(t)
	link := testserver.NewProxy(t, server.Addr, new(testserver.Link))
	cloud := strings.ReplaceAll(server.TOML("cloud"), server.Addr, link.Addr) + "stall_timeout = \"2s\"\n"
	folders := testgateway.NewFolders(t.TempDir(), 2)
	home := binary.NewHome(t, "code = \"2+1\"\n"+noCache+strictPolicy+folders.TOML()+cloud)
	bucket, stored := home.Serve().NewBucket(bucketName), assorted()
	stored["strict/early"], stored["doomed"] = testgateway.Content{Seed: 10, Size: mib}, testgateway.Content{Seed: 11, Size: mib}
	stored.put(t, bucket)
	content := testgateway.Content{Seed: 12, Size: 6 * mib}

	// The first call to meet a hang is a write that needs the backend.
	resume := link.Hang()
	wantUnavailable(t, bucket.Put("strict/refused", content), "backends")
	refused := home.WithInput(content.Bytes()).Exits(exitFailed, "add", "-", "--safe", bucketName, "--name", "strict/refused")
	mentions(t, refused.Stderr, `"cloud"`)
	if now := ask[status](t, home, exitDegraded, "status"); !slices.Equal(now.offline(), []string{"cloud"}) {
		t.Errorf("status: %+v", now)
	}
	stored.check(t, bucket)
	delete(stored, "doomed")
	must(t, bucket.Delete("doomed"))
	// It ends, but cannot free what the backend holds, and says so.
	mentions(t, home.Exits(exitDegraded, "gc", "--grace", "0").Stdout, "cloud")
	resume()
	stored.putEventually(t, bucket, "strict/afterwards", content)
	awaitHealth(t, home)

	// Then it is a write that can go elsewhere.
	resume = link.Hang()
	stored["elsewhere"] = content
	must(t, bucket.Put("elsewhere", content))
	resume()
	awaitHealth(t, home)

	// Then it is a read, with a folder gone too: one loss more than 2+1 takes.
	plug := unplug(t, folders[0])
	resume = link.Hang()
	if err := bucket.Check("small", stored["small"]); testgateway.HTTPStatus(err) < http.StatusInternalServerError {
		t.Errorf("GET: got %v, want a 5xx status", err)
	}
	plug()
	resume()
	awaitHealth(t, home)
	home.OK("gc", "--grace", "0")
	home.OK("audit", "--full")
	stored.check(t, bucket)
}
