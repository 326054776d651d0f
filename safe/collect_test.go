package safe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/faulty"
)

const day = 24 * time.Hour

func TestGarbageWaitsOutItsGrace(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, func(w *world) { w.options.AbandonedUploads = time.Hour })
	data := content(1, 50_000)
	w.put("deleted", data)
	w.remove("deleted")
	w.put("overwritten", data)
	w.put("overwritten", nil)
	w.putWith("expired", data, PutOptions{Attributes: Attributes{Expires: w.options.Now().Add(time.Hour)}})
	u, err := w.safe().StartUpload(w.ctx, "abandoned", Attributes{}, nil)
	w.must(err)
	_, err = w.safe().PutPart(w.ctx, "abandoned", u.ID, 1, bytes.NewReader(data), PutOptions{Size: -1})
	w.must(err)
	_, err = w.safe().Put(w.ctx, "orphan", bytes.NewReader(data), PutOptions{Size: -1, Finish: func(*Object) error { return io.ErrClosedPipe }})
	w.wantError(err, io.ErrClosedPipe)
	all := int64(w.stored("/data/"))

	w.pass(2 * time.Hour)
	first := w.collect(day)
	w.want(first.Expired == 1 && first.AbandonedUploads == 1 && first.FreedBytes == 0 && first.WaitingBytes == all, "got %+v", first)
	w.pass(day - time.Minute)
	w.restart()
	w.want(w.collect(day).FreedBytes == 0, "freed within the grace")
	w.pass(2 * time.Minute)

	before := w.disks[0].blobs("")
	dry, err := w.store.Collect(w.ctx, CollectOptions{Grace: day, DryRun: true})
	w.want(err == nil && dry.FreedBytes == all && reflect.DeepEqual(before, w.disks[0].blobs("")), "a dry run gave %+v, %v", dry, err)
	w.must(w.store.newCarer().collect(w.ctx))
	w.want(w.stored("/data/") == 0, "%d bytes are left", w.stored("/data/"))
	w.wantExactly(objects{"overwritten": nil})
}

func TestDoubtStopsCollection(t *testing.T) {
	t.Parallel()
	for name, plan := range map[string]func(faulty.Call) faulty.Fault{
		"unreachable mirror": faulty.Always(faulty.Fail),
		"failed listing":     faulty.On(faulty.List, "/log/", faulty.Fail),
		"cut listing":        faulty.On(faulty.List, "/log/", faulty.Cut),
		"stale listing":      faulty.On(faulty.List, "/log/", faulty.Stale),
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 6)
			w.put("k", content(1, 50_000))
			w.remove("k")
			w.quiet()
			before := w.stored("/data/")
			w.plan(plan, 0)
			report := w.collect(0)
			w.want(w.stored("/data/") == before && len(report.Problems) > 0 && strings.Contains(report.Problems[0], `"b0"`), "got %+v", report)
			w.up()
			w.want(w.collect(0).Segments == 1, "it does not resume")
		})
	}
}

func TestReadInProgressSurvivesCollection(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	data := content(1, 7<<20)
	w.put("k", data)
	r, err := w.safe().Get(w.ctx, "k", GetOptions{})
	w.must(err)
	w.remove("k")
	w.collect(0)
	got, err := io.ReadAll(r)
	w.want(err == nil && bytes.Equal(got, data), "the read ended in %v", err)
	w.must(r.Close())
	w.want(w.collect(0).Segments == 1, "the segment stayed pinned")
}

func TestWriteNotYetCommittedSurvivesCollection(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	data := content(1, 300_000)
	w.putWith("k", data, PutOptions{Finish: func(*Object) error {
		w.collect(0)
		return nil
	}})
	w.wantObject("k", data)
}

func TestCopyOfAJustDeletedObjectSurvivesCollection(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	data := content(1, 300_000)
	w.put("k", data)
	source, err := w.safe().Get(w.ctx, "k", GetOptions{})
	w.must(err)
	w.remove("k")
	w.collect(0)
	_, err = w.safe().Copy(w.ctx, "copy", source, PutOptions{})
	w.must(errors.Join(err, source.Close()))
	w.collect(0)
	w.recover()
	w.wantExactly(objects{"copy": data})
}

// packed stores n objects in one segment, by moving them there.
func (w *world) packed(n, size int) objects {
	stored := objects{}
	w.options.Rules = []Rule{{Policy: policy("before", on("any", 0, 0))}}
	w.restart()
	for i := range n {
		stored[fmt.Sprint(i)] = content(uint64(i), size)
		w.put(fmt.Sprint(i), stored[fmt.Sprint(i)])
	}
	w.options.Rules = nil
	w.restart()
	w.routine()
	w.collect(0)
	w.want(len(w.disks[0].blobs("/data/")) == 1, "they are not in one segment")
	return stored
}

func TestMostlyDeadSegmentIsCompactedUnderAReader(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	stored := w.packed(20, 60_000)
	for i := range 18 {
		w.remove(fmt.Sprint(i))
		delete(stored, fmt.Sprint(i))
	}
	// The reader opens, and an object is deleted, while their bytes are being moved.
	var r *Reader
	w.plan(func(c faulty.Call) faulty.Fault {
		if c.Is(faulty.Put, "/data/") {
			w.plan(nil, 0)
			r, _ = w.safe().Get(w.ctx, "19", GetOptions{})
			w.remove("18")
		}
		return faulty.None
	}, 0)
	w.want(w.collect(0).Compacted > 0, "nothing was compacted")
	got, err := io.ReadAll(r)
	w.want(errors.Join(err, r.Close()) == nil && bytes.Equal(got, stored["19"]), "the read ended in %v", err)
	w.collect(0)
	w.want(w.stored("/data/") < 60_000*3/2*11/10, "%d bytes are left", w.stored("/data/"))
	w.recover()
	w.wantExactly(objects{"19": stored["19"]})
}

func TestCompactionDoesNotTrustABackendThatLosesWrites(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	stored := w.packed(3, 20_000)
	w.remove("0")
	delete(stored, "0")
	w.plan(faulty.On(faulty.Put, "/data/", faulty.Lost), 0, 1)
	report := w.collect(0)
	w.want(report.Compacted == 0 && len(report.Problems) > 0, "got %+v", report)
	w.wantExactly(stored)
}

func TestCompactionDoesNotNarrowWhenBackendsAreFull(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4)
	w.packed(2, 20_000)
	w.remove("0")
	w.plan(faulty.On(faulty.Put, "/data/", faulty.Full), 0, 1)
	w.collect(0)
	w.wantCodes("1", "2+2")
}

func TestExpiryDoesNotUncoverAnOlderVersion(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	w.must(w.configure(func(s *Settings) { s.Versioning = VersioningEnabled }))
	old := w.putWith("k", []byte("old"), PutOptions{})
	w.putWith("k", []byte("new"), PutOptions{Attributes: Attributes{Expires: w.options.Now().Add(time.Hour)}})
	w.pass(2 * time.Hour)
	w.collect(day)
	w.wantExactly(objects{})
	got, err := w.tryGet("k", GetOptions{Version: old.Version})
	w.want(err == nil && string(got) == "old", "the older version gave %q, %v", got, err)
}
