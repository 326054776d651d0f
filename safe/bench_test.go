package safe

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
)

// onFolders is a world of 4+2 on six real folders.
func onFolders(b *testing.B) *world {
	return newWorld(b, 6, code(4, 2), func(w *world) {
		for _, d := range w.disks {
			d.spec.Driver = backends.Harden(local.New(w.folder(d)), backends.Limits{})
		}
	})
}

func (w *world) folder(d *disk) string { return filepath.Join(w.root, d.spec.Name) }

func (w *world) files(d *disk, text string) (count, size int64) {
	w.must(filepath.WalkDir(w.folder(d), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.Contains(path, text) {
			if info, err := entry.Info(); err == nil {
				count, size = count+1, size+info.Size()
			}
		}
		return err
	}))
	return count, size
}

// together calls do for from..to-1 from several clients, and returns how long that took.
func (w *world) together(clients, from, to int, do func(i int) error) time.Duration {
	start := time.Now()
	var next atomic.Int64
	next.Store(int64(from))
	var running errgroup.Group
	for range clients {
		running.Go(func() (err error) {
			for i := int(next.Add(1) - 1); i < to && err == nil; i = int(next.Add(1) - 1) {
				err = do(i)
			}
			return err
		})
	}
	w.must(running.Wait())
	return time.Since(start)
}

// scattered names objects in no order, as hashes are.
func scattered(i int) string { return fmt.Sprintf("data/%08x", uint32(i)*2654435761) }

func (w *world) load(clients, from, to, size int) time.Duration {
	safe, data := w.safe(), content(1, size)
	return w.together(clients, from, to, func(i int) error {
		_, err := safe.Put(w.ctx, scattered(i), bytes.NewReader(data), PutOptions{Size: int64(size)})
		return err
	})
}

func BenchmarkMillionSmallWrites(b *testing.B) {
	const writes = 1_000_000
	for b.Loop() {
		w := onFolders(b)
		var writing time.Duration
		w.cared(func() { writing = w.load(32, 0, writes, 1024) })
		blobs, _ := w.files(w.disks[0], "/log/")
		w.stop()
		start := time.Now()
		w.recover()
		recovering := time.Since(start)
		w.wantObject(scattered(writes-1), content(1, 1024))
		b.ReportMetric(float64(blobs), "log-blobs/mirror")
		b.ReportMetric(writing.Seconds(), "write-s")
		b.ReportMetric(recovering.Seconds()/writing.Seconds(), "recover/write")
	}
}

func BenchmarkSpaceAfterDeletingNineTenths(b *testing.B) {
	const count, size = 10_000, 64 << 10
	for b.Loop() {
		w := onFolders(b)
		w.load(32, 0, count, size)
		w.together(32, 0, count, func(i int) (err error) {
			if i%10 != 0 {
				_, err = w.safe().Delete(w.ctx, scattered(i), DeleteOptions{})
			}
			return err
		})
		w.collect(0)
		var total int64
		for _, d := range w.disks {
			_, bytes := w.files(d, "")
			total += bytes
		}
		b.ReportMetric(float64(total)/(count/10*size*1.5), "space/coded-size")
	}
}

func BenchmarkRepairBesidePut(b *testing.B) {
	for _, c := range []struct{ clients, count, size int }{{8, 200, 10 << 20}, {32, 20_000, 64 << 10}} {
		b.Run(fmt.Sprint(c.size>>10, "KiB"), func(b *testing.B) {
			for b.Loop() {
				w := onFolders(b)
				writing := w.load(c.clients, 0, c.count, c.size)
				w.must(os.RemoveAll(filepath.Join(w.folder(w.disks[0]), w.safe().laneID.String(), "data")))
				start := time.Now()
				report := w.repair()
				b.ReportMetric(writing.Seconds()/time.Since(start).Seconds(), "repair/put-speed")
				w.want(report.Rebuilt > 0 && report.Segments.Degraded == 0, "got %+v", report)
			}
		})
	}
}

// An idle pass is one run of every background job, with an audit and a
// reconciliation due. The listing of all shards, four times a day, is timed apart.
func BenchmarkIdlePass(b *testing.B) {
	for b.Loop() {
		w := onFolders(b)
		measure := func(from, to int) (pass, sweep float64) {
			w.cared(func() { w.load(256, from, to, 5000) })
			c := w.store.newCarer()
			var passes, sweeps []float64
			for range 11 {
				w.pass(20 * time.Minute)
				c.sweptAt = time.Time{}
				start := time.Now()
				w.must(c.collect(w.ctx))
				sweeps, start = append(sweeps, time.Since(start).Seconds()), time.Now()
				w.store.replica.Probe(w.ctx)
				for _, err := range []error{c.keepLogs(w.ctx), w.store.expireAll(w.ctx), c.audit(w.ctx), c.repair(w.ctx), c.collect(w.ctx)} {
					w.must(err)
				}
				passes = append(passes, time.Since(start).Seconds())
			}
			slices.Sort(passes)
			slices.Sort(sweeps)
			return passes[5], sweeps[5]
		}
		smallPass, smallSweep := measure(0, 100_000)
		largePass, largeSweep := measure(100_000, 1_000_000)
		b.ReportMetric(largePass, "pass-s")
		b.ReportMetric(largePass/smallPass, "pass-1M/100k")
		b.ReportMetric(largeSweep, "sweep-s")
		b.ReportMetric(largeSweep/smallSweep, "sweep-1M/100k")
	}
}
