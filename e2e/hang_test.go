package e2e

import (
	"context"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// A proxy forwards TCP. While it hangs, connections open and stay open, but nothing moves.
type proxy struct {
	addr string

	mu      sync.Mutex
	resumed chan struct{} // closed, unless it hangs
}

func newProxy(t *testing.T, target string) *proxy {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", testgateway.AnyPort)
	must(t, err)
	p := &proxy{addr: listener.Addr().String(), resumed: make(chan struct{})}
	close(p.resumed)
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = client.Close()
				continue
			}
			running.Go(func() { p.forward(t.Context(), client, server) })
			running.Go(func() { p.forward(t.Context(), server, client) })
		}
	})
	return p
}

func (p *proxy) forward(ctx context.Context, from, to net.Conn) {
	defer to.Close()
	defer context.AfterFunc(ctx, func() { _ = from.Close() })()
	for buffer := make([]byte, 64*kib); ; {
		n, readErr := from.Read(buffer)
		p.mu.Lock()
		resumed := p.resumed
		p.mu.Unlock()
		select {
		case <-resumed:
		case <-ctx.Done():
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}

func (p *proxy) hang() (resume func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	resumed := make(chan struct{})
	p.resumed = resumed
	return func() { close(resumed) }
}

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
	link := newProxy(t, server.Addr)
	cloud := strings.ReplaceAll(server.TOML("cloud"), server.Addr, link.addr) + "stall_timeout = \"2s\"\n"
	folders := testgateway.NewFolders(t.TempDir(), 2)
	home := binary.NewHome(t, "code = \"2+1\"\n"+noCache+strictPolicy+folders.TOML()+cloud)
	bucket, stored := home.Serve().NewBucket(bucketName), assorted()
	stored["strict/early"], stored["doomed"] = testgateway.Content{Seed: 10, Size: mib}, testgateway.Content{Seed: 11, Size: mib}
	stored.put(t, bucket)
	content := testgateway.Content{Seed: 12, Size: 6 * mib}

	// The first call to meet a hang is a write that needs the backend.
	resume := link.hang()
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
	resume = link.hang()
	stored["elsewhere"] = content
	must(t, bucket.Put("elsewhere", content))
	resume()
	awaitHealth(t, home)

	// Then it is a read, with a folder gone too: one loss more than 2+1 takes.
	plug := unplug(t, folders[0])
	resume = link.hang()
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
