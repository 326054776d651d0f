package safe

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/testserver"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

var fewObjects = flag.Int("objects", 1_000_000, "in BenchmarkScale's smaller store; the larger has ten times as many")

const tinySize = 100

// BenchmarkScale compares a store with one ten times its size. Both are open at
// once and take turns, so that whatever else the machine does hits both.
func BenchmarkScale(b *testing.B) {
	for _, engine := range []string{"SQLite", "PostgreSQL"} {
		b.Run(engine, func(b *testing.B) {
			if engine == "PostgreSQL" {
				b.Setenv(databaseVariable, testserver.StartPostgres(b, "shared_buffers=2GB", "max_wal_size=8GB").URL)
			}
			for b.Loop() {
				compareSizes(b, [2]int{*fewObjects, 10 * *fewObjects})
			}
		})
	}
}

func compareSizes(b *testing.B, counts [2]int) {
	var stores [2]*world
	for i, count := range counts {
		stores[i] = onOneFolder(b)
		stores[i].fillTiny(count)
	}
	few, many := stores[0], stores[1]
	b.ReportMetric(float64(many.indexSize())/float64(counts[1]), "index-B/object")
	ratio := func(name string, turns int, do func(w *world, count int)) {
		var took [2][]float64
		for turn := range 2 * turns {
			start := time.Now()
			do(stores[turn%2], counts[turn%2])
			took[turn%2] = append(took[turn%2], time.Since(start).Seconds()*1000)
		}
		median := func(i int) float64 { return slices.Sorted(slices.Values(took[i]))[turns/2] }
		b.ReportMetric(median(0), name+"-ms")
		b.ReportMetric(median(1)/median(0), name+"-10x")
	}
	ratio("start", 5, func(w *world, _ int) { w.restart() })
	ratio("put", 1001, func(w *world, count int) { w.put(inFolders(rand.N(count))+"+", content(1, tinySize)) })
	ratio("get", 2001, func(w *world, count int) { w.wantObject(inFolders(rand.N(count)), content(1, tinySize)) })
	ratio("list", 101, func(w *world, count int) {
		_, err := w.safe().List(w.ctx, ListOptions{After: inFolders(rand.N(count))})
		w.must(err)
	})
	for i, name := range []string{"heap-MiB", "heap-MiB-10x"} {
		open := heapSize()
		stores[i].stop()
		b.ReportMetric(float64(open-heapSize())/(1<<20), name)
	}

	start := time.Now()
	few.recover()
	b.ReportMetric(time.Since(start).Seconds()/float64(counts[0])*1e6, "recover-s/million")
	few.wantObject(inFolders(counts[0]-1), content(1, tinySize))

	const inShards = 5000
	packed := onFolders(b)
	empty := packed.indexSize()
	packed.load(32, 0, inShards, 64<<10)
	b.ReportMetric(float64(packed.indexSize()-empty)/inShards, "index-B/64KiB-object")
}

// onOneFolder spares the disk five copies of a long log.
func onOneFolder(b *testing.B) *world {
	return newWorld(b, 1, func(w *world) {
		w.disks[0].spec.Driver = backends.Harden(local.New(w.folder(w.disks[0])), backends.Limits{})
	})
}

// inFolders names objects as a hundred clients would who each count up in a folder.
func inFolders(i int) string { return fmt.Sprintf("%02d/%010d", i%100, i) }

// fillTiny logs real objects thousands to an entry, which is quicker than clients can put them.
func (w *world) fillTiny(count int) {
	safe, data := w.safe(), content(1, tinySize)
	for from := 0; from < count; from += 20_000 {
		var versions []record.Version
		for i := from; i < min(count, from+20_000); i++ {
			slices, d, err := safe.writeContent(w.ctx, nil, bytes.NewReader(data), "", PutOptions{Size: tinySize})
			w.must(err)
			info := record.Info{Null: true, Size: d.size, ETag: d.etag, Modified: time.Now().UnixNano()}
			versions = append(versions, record.Version{Key: record.Key{Name: inFolders(i)}, Info: info, Body: record.Body{Slices: slices}})
		}
		w.must(safe.commit(w.ctx, func(tx *journal.Tx) (changes record.Changes, _ error) {
			for _, v := range versions {
				v.Key.ID = tx.NextID()
				changes.Name(record.NameChange{Version: &v})
			}
			return changes, nil
		}))
	}
}

func (w *world) indexSize() (size int64) {
	w.restart() // That folds SQLite's write-ahead log in.
	if !onPostgres() {
		info, err := os.Stat(filepath.Join(w.options.Dir, "index.db"))
		w.must(err)
		return info.Size()
	}
	c, err := pgx.Connect(w.ctx, os.Getenv(databaseVariable))
	w.must(err)
	defer c.Close(w.ctx)
	w.must(c.QueryRow(w.ctx, fmt.Sprintf("SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class WHERE relkind = 'r' AND relnamespace = '%s'::regnamespace",
		schemaOf(w.options.Dir))).Scan(&size))
	return size
}

func heapSize() int64 {
	runtime.GC()
	runtime.GC() // The second empties the pools.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
