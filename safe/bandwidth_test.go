package safe

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/replica"
)

// A slowLink moves the world's clock by as long as its bytes would take.
type slowLink struct {
	backends.Backend
	w    *world
	rate atomic.Int64 // bytes a second
}

func (l *slowLink) Put(ctx context.Context, name string, blob backends.Blob) error {
	if strings.Contains(name, "/check/") {
		l.w.pass(time.Duration(blob.Size()) * time.Second / time.Duration(l.rate.Load()))
	}
	return l.Backend.Put(ctx, name, blob)
}

func TestAMinimumBandwidthKeepsShardsOffASlowLinkButNotTheLog(t *testing.T) {
	t.Parallel()
	links := make([]*slowLink, 4)
	w := newWorld(t, len(links), code(2, 2), func(w *world) {
		start := time.Now()
		w.options.Now = func() time.Time { return start.Add(time.Duration(w.elapsed.Load())) }
		w.options.Rules = []Rule{{Prefix: "video/", Policy: replica.Policy{Name: "video", MinBandwidth: 100_000, Place: []replica.Place{{Code: replica.Code{K: 1, M: 1}}}}}}
		for i, d := range w.disks {
			links[i] = &slowLink{Backend: d.Backend, w: w}
			links[i].rate.Store(1 << 30)
			d.spec.Driver = links[i]
		}
		links[3].rate.Store(2048)
	})
	stored := objects{}
	for i := range 8 {
		name := fmt.Sprint("video/", i)
		stored[name] = content(uint64(i), 20_000)
		w.put(name, stored[name])
	}
	w.quiet()
	w.want(len(w.disks[3].blobs("/data/")) == 0, "the slow link got shards")
	w.want(len(w.disks[3].blobs("/log/")) == len(w.disks[0].blobs("/log/")) && w.stored("/check/") == 0, "the slow link lacks the log, or a test blob is left")
	w.restart()
	plan := w.store.Explain(testSafe, "video/x", 1)
	w.want(slices.Equal(plan.LeftOut, []string{`backend "b3" moves 2048 bytes a second, and min_bandwidth is 100000`}) && plan.Problem == "", "got %+v", plan)

	// Nor is it a spare, when a put fails or a backend is gone.
	w.plan(func(c faulty.Call) faulty.Fault {
		if c.Is(faulty.Put, "/data/") {
			return faulty.Fail
		}
		return faulty.None
	}, 0, 1)
	w.wantError(w.tryPut("video/refused", content(9, 20_000)), replica.ErrUnavailable)
	w.up()
	w.down(0)
	w.repair()
	w.want(len(w.disks[3].blobs("/data/")) == 0, "the slow link was taken for a spare")
	w.up()

	// A link that has become slow gives its shards up, and one that has become fast takes them.
	links[1].rate.Store(50_000)
	links[3].rate.Store(1 << 30)
	w.pass(25 * time.Hour)
	w.down(0)
	w.repair()
	w.up()
	for name := range stored {
		_, on := w.layouts(name)
		w.want(slices.Equal(on, []string{"b2", "b3"}), "%s lies on %q", name, on)
	}

	stored["text"] = content(10, 20_000)
	w.put("text", stored["text"])
	w.wantCodes("text", "2+2") // Its policy has no minimum.
	w.wantExactly(stored)
}
