package safe

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

func between(offset, length int) GetOptions {
	return GetOptions{Range: func(Object) (int64, int64, error) { return int64(offset), int64(length), nil }}
}

func TestEverySizeComesBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	const frame = seal.FrameSize
	readers := map[string]func(io.Reader) io.Reader{"half": iotest.HalfReader, "end with data": iotest.DataErrReader}
	for _, size := range []int{0, 1, record.InlineLimit, record.InlineLimit + 1, frame - 1, frame, frame + 1, 2 * frame, 2*frame + 1, 1<<20 + 7} {
		data := content(uint64(size), size)
		for how, wrap := range readers {
			for _, announced := range []int64{int64(size), -1} {
				o, err := w.safe().Put(w.ctx, "k", wrap(bytes.NewReader(data)), PutOptions{Size: announced, HashContent: true})
				w.must(err)
				etag, sum := md5.Sum(data), sha256.Sum256(data)
				w.want(o.Size == int64(size) && o.ETag == hex.EncodeToString(etag[:]) && bytes.Equal(o.SHA256, sum[:]), "%s, %d: got %+v", how, size, o)
				w.wantObject("k", data)
			}
		}
	}
}

func TestRangesAcrossFramesShardsAndSegments(t *testing.T) {
	t.Parallel()
	for name, memory := range map[string]int64{"in memory": 0, "spooled": 1 << 20} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 5, func(w *world) { w.options.Memory = memory })
			if memory > 0 { // A stalled client holds all that there is to fill.
				in, out := io.Pipe()
				var stalled sync.WaitGroup
				stalled.Go(func() { _, _ = w.safe().Put(w.ctx, "stalled", in, PutOptions{Size: 1 << 30}) })
				_, _ = out.Write(make([]byte, 200_000))
				defer stalled.Wait()
				defer out.Close()
			}
			data := content(1, 17<<20+5)
			w.put("k", data)
			w.wantObject("k", data)
			w.down(0, 1)
			for _, edge := range []int{1, seal.FrameSize, 16 << 20 / 3, 16<<20 - 4096, len(data) - 70_001} {
				for _, length := range []int{0, 1, 2, 70_000} {
					got, err := w.tryGet("k", between(edge-1, length))
					w.want(err == nil && bytes.Equal(got, data[edge-1:][:length]), "%d bytes at %d: %v", length, edge-1, err)
				}
			}
		})
	}
}

func TestLongRangeOverManyPartsOutlivesItsObject(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	var parts [][]byte
	for i := range 3 * firstSpans {
		parts = append(parts, content(uint64(i), 70_000))
	}
	w.must(w.tryUpload("parts", parts...))
	whole := slices.Concat(parts...)
	open := func() *Reader {
		r, err := w.safe().Get(w.ctx, "parts", between(100, len(whole)-100))
		w.must(err)
		w.want(r.sealed.rest != nil, "the range was pinned whole before it began")
		return r
	}
	w.must(open().Close())
	r := open()
	w.remove("parts")
	w.collect(0)
	got, err := io.ReadAll(r)
	w.must(errors.Join(err, r.Close()))
	w.want(bytes.Equal(got, whole[100:]), "the range came back wrong")
	w.collect(0)
	w.want(w.stored("/data/") == 0, "a closed reader still pins shards")
}

func TestLongAttributesAreListed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	for i, size := range []int{10, 4000, 900} {
		metadata := map[string]string{"note": fmt.Sprintf("%x", content(uint64(i), size/2))}
		name := fmt.Sprintf("%d%x", i, content(9, 510))
		w.putWith(name, nil, PutOptions{Attributes: Attributes{Metadata: metadata}})
		page, err := w.safe().List(w.ctx, ListOptions{})
		found, statErr := w.safe().Stat(w.ctx, name, "")
		w.must(errors.Join(err, statErr))
		w.want(page.Items[i].Metadata["note"] == metadata["note"] && found.Metadata["note"] == metadata["note"], "%d bytes of metadata came back wrong", size)
	}
}

func TestSmallRangeTouchesOneBackend(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	w.put("k", content(1, 4<<20))
	_, err := w.tryGet("k", between(10, 10))
	w.must(err)
	var read []int64
	for _, d := range w.disks {
		read = append(read, d.BytesRead.Load())
	}
	w.want(slices.Max(read) < 100<<10, "a read of 10 bytes fetched %v", read)
}

func TestBadBodyStoresNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.put("k", []byte("before"))
	data, refused := content(1, 100_000), errors.New("refused")
	for name, c := range map[string]struct {
		body io.Reader
		o    PutOptions
		want error
	}{
		"short":      {bytes.NewReader(data), PutOptions{Size: 100_001}, ErrWrongSize},
		"long":       {bytes.NewReader(data), PutOptions{Size: seal.FrameSize}, ErrWrongSize},
		"cut":        {io.MultiReader(bytes.NewReader(data), iotest.ErrReader(io.ErrUnexpectedEOF)), PutOptions{Size: -1}, io.ErrUnexpectedEOF},
		"cut by EOF": {io.MultiReader(bytes.NewReader(data), iotest.ErrReader(fmt.Errorf("socket: %w", io.EOF))), PutOptions{Size: -1}, io.EOF},
		"hash":       {bytes.NewReader(data), PutOptions{Size: -1, Twin: make([]byte, 32)}, ErrWrongHash},
		"finish":     {bytes.NewReader(data), PutOptions{Size: -1, Finish: func(*Object) error { return refused }}, refused},
		"too large":  {nil, PutOptions{Size: 6 << 40}, ErrTooLarge},
	} {
		_, err := w.safe().Put(w.ctx, "k", c.body, c.o)
		w.want(errors.Is(err, c.want), "%s: got %v, want %v", name, err, c.want)
	}
	for _, name := range []string{"", "\xff", strings.Repeat("a", 1025)} {
		w.wantError(w.tryPut(name, nil), ErrBadName)
	}
	w.wantExactly(objects{"k": []byte("before")})
	w.collect(0)
	w.want(w.stored("/data/") == 0, "refused bodies left shards behind")
}

func TestBackendsLearnNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, code(1, 2))
	secrets := []string{testSafe, "very-secret", string(w.options.Key.Identity()[32:])}
	for _, repeats := range []int{10, 10_000} {
		data := bytes.Repeat([]byte("very-secret"), repeats)
		o := w.putWith(fmt.Sprint("very-secret", repeats), data, PutOptions{HashContent: true, Attributes: Attributes{Metadata: map[string]string{"a": "very-secret"}}})
		etag, _ := hex.DecodeString(o.ETag)
		secrets = append(secrets, o.ETag, string(etag), string(o.SHA256), hex.EncodeToString(o.SHA256))
	}
	for name, data := range w.disks[0].blobs("") {
		for _, secret := range secrets {
			w.want(!strings.Contains(name+string(data), secret), "%s shows %q", name, secret)
		}
	}
}

func TestWritersThatArriveTogetherShareBlobs(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	const writers = 20
	var finished atomic.Int32
	gate := make(chan struct{})
	w.plan(func(c faulty.Call) faulty.Fault {
		if c.Op == faulty.Put {
			<-gate
		}
		return faulty.None
	}, w.all()...)
	var running sync.WaitGroup
	for i := range writers {
		running.Go(func() {
			body := io.MultiReader(bytes.NewReader(content(uint64(i), 10_000)), readerFunc(func() {
				if finished.Add(1) == writers {
					close(gate)
				}
			}))
			if _, err := w.safe().Put(w.ctx, fmt.Sprint(i), body, PutOptions{Size: 10_000}); err != nil {
				t.Error(err)
			}
		})
	}
	running.Wait()
	shards := len(w.disks[0].blobs("/data/"))
	w.want(shards <= writers/4, "%d objects made %d segments", writers, shards)
	for i := range writers {
		w.wantObject(fmt.Sprint(i), content(uint64(i), 10_000))
	}
}

// A readerFunc is called at the end of a body.
type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestOneOfRacingCreatorsWins(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	exists := errors.New("exists")
	errs := make([]error, 32)
	var racing sync.WaitGroup
	for i := range errs {
		racing.Go(func() {
			_, errs[i] = w.safe().Put(w.ctx, "k", bytes.NewReader(content(uint64(i), 9000)), PutOptions{Size: 9000, If: func(current *Object) error {
				if current != nil {
					return exists
				}
				return nil
			}})
		})
	}
	racing.Wait()
	winner := slices.Index(errs, nil)
	for i, err := range errs {
		w.want(i == winner || errors.Is(err, exists), "writer %d got %v, and %d won", i, err, winner)
	}
	w.wantObject("k", content(uint64(winner), 9000))
}

func TestCustomerKeyIsNeededToRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	key, other := content(1, 32), content(2, 32)
	for _, size := range []int{0, 10, 100_000} {
		w.putWith("k", content(3, size), PutOptions{CustomerKey: key})
		for _, wrong := range [][]byte{nil, other} {
			_, err := w.tryGet("k", GetOptions{CustomerKey: wrong})
			w.wantError(err, ErrCustomerKey)
		}
		source, err := w.safe().Get(w.ctx, "k", GetOptions{CustomerKey: key})
		w.must(err)
		_, err = w.safe().Copy(w.ctx, "plain", source, PutOptions{})
		w.must(errors.Join(err, source.Close()))
		w.wantObject("plain", content(3, size))
	}
}

func (w *world) configure(change func(*Settings)) error {
	return w.safe().Configure(w.ctx, func(s *Settings) error {
		change(s)
		return nil
	})
}

func (w *world) history() (versions []string) {
	for o := (ListOptions{Limit: 1}); ; {
		page, err := w.safe().ListVersions(w.ctx, o)
		w.must(err)
		for _, v := range page.Items {
			versions = append(versions, fmt.Sprintf("%s size=%d null=%t marker=%t latest=%t", v.Name, v.Size, v.Version == NullVersion, v.DeleteMarker, v.Latest))
		}
		if o.After, o.AfterID = page.Next, page.NextID; !page.Truncated {
			return versions
		}
	}
}

func TestVersions(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.put("k", content(1, 1))
	w.must(w.configure(func(s *Settings) { s.Versioning = VersioningEnabled }))
	second := w.putWith("k", content(2, 20_000), PutOptions{})
	marker, err := w.safe().Delete(w.ctx, "k", DeleteOptions{})
	w.must(err)
	w.wantExactly(objects{})
	w.must(w.configure(func(s *Settings) { s.Versioning = VersioningSuspended }))
	w.put("k", content(3, 3))
	want := []string{
		"k size=3 null=true marker=false latest=true",
		"k size=0 null=false marker=true latest=false",
		"k size=20000 null=false marker=false latest=false",
	}
	w.collect(0)
	w.recover()
	w.want(slices.Equal(w.history(), want), "history is %q", w.history())
	for _, version := range []string{NullVersion, marker.Version} {
		_, err = w.safe().Delete(w.ctx, "k", DeleteOptions{Version: version})
		w.must(err)
	}
	w.wantExactly(objects{"k": content(2, 20_000)})
	latest, err := w.safe().Stat(w.ctx, "k", second.Version)
	w.want(err == nil && latest.Latest, "got %+v, %v", latest, err)
}

func TestLocksHoldAgainstDeleteAndExpiry(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	w.must(w.configure(func(s *Settings) {
		s.ObjectLock, s.Versioning, s.DefaultRetention = true, VersioningEnabled, DefaultRetention{Mode: Compliance, Days: 2}
	}))
	w.wantError(w.configure(func(s *Settings) { s.Versioning = VersioningSuspended }), ErrLocked)
	soon := w.options.Now().Add(time.Hour)
	retained := w.putWith("retained", content(1, 9000), PutOptions{Attributes: Attributes{Expires: soon}})
	held := w.putWith("held", content(2, 9000), PutOptions{Attributes: Attributes{Expires: soon, LegalHold: true}})
	governed := w.putWith("governed", nil, PutOptions{Attributes: Attributes{Retention: Retention{Mode: Governance, Until: soon}}})
	remove := func(o Object, bypass bool) error {
		_, err := w.safe().Delete(w.ctx, o.Name, DeleteOptions{Version: o.Version, BypassGovernance: bypass})
		return err
	}
	w.wantError(remove(retained, true), ErrLocked)
	w.wantError(remove(governed, false), ErrLocked)
	w.must(remove(governed, true))
	_, err := w.safe().Update(w.ctx, "retained", UpdateOptions{BypassGovernance: true}, func(o *Object) error {
		o.Retention.Until = soon
		return nil
	})
	w.wantError(err, ErrLocked)

	w.pass(24 * time.Hour)
	w.collect(0)
	w.wantExactly(objects{"retained": content(1, 9000), "held": content(2, 9000)})
	w.pass(25 * time.Hour)
	w.collect(0)
	w.wantExactly(objects{"held": content(2, 9000)})
	w.wantError(remove(held, true), ErrLocked)
}

func TestListingFoldsPrefixesAndPages(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	for _, name := range []string{"a", "a/", "a//b", "a/b", "a0", "b/c/d", "b/c/e", "b\x00", "é", "z"} {
		w.put(name, nil)
	}
	for _, c := range []struct {
		o    ListOptions
		want string
	}{
		{ListOptions{Delimiter: "/"}, "a [a/] a0 b\x00 [b/] z é"},
		{ListOptions{Prefix: "a/", Delimiter: "/"}, "a/ [a//] a/b"},
		{ListOptions{Prefix: "b", After: "a"}, "b\x00 b/c/d b/c/e"},
		{ListOptions{Delimiter: "/", After: "b/c/d"}, "z é"},
		{ListOptions{Delimiter: "/c/", Prefix: "b"}, "b\x00 [b/c/]"},
		{ListOptions{Prefix: "a", After: "b"}, ""},
	} {
		for name, list := range map[string]func(o ListOptions) (Page[Object], error){
			"List":         func(o ListOptions) (Page[Object], error) { return w.safe().List(w.ctx, o) },
			"ListVersions": func(o ListOptions) (Page[Object], error) { return w.safe().ListVersions(w.ctx, o) },
		} {
			var got []string
			for o := c.o; ; {
				o.Limit = 1
				page, err := list(o)
				w.must(err)
				for _, object := range page.Items {
					got = append(got, object.Name)
				}
				for _, prefix := range page.Prefixes {
					got = append(got, "["+prefix+"]")
				}
				if o.After, o.AfterID = page.Next, page.NextID; !page.Truncated {
					break
				}
			}
			w.want(strings.Join(got, " ") == c.want, "%s %+v: got %q, want %q", name, c.o, got, c.want)
		}
	}
}

func (w *world) tryUpload(name string, parts ...[]byte) error {
	u, err := w.safe().StartUpload(w.ctx, name, Attributes{}, nil)
	for i := 0; i < len(parts) && err == nil; i++ {
		_, err = w.safe().PutPart(w.ctx, name, u.ID, i+1, bytes.NewReader(parts[i]), PutOptions{Size: int64(len(parts[i]))})
	}
	if err == nil {
		_, err = w.safe().CompleteUpload(w.ctx, name, u.ID, CompleteOptions{})
	}
	return err
}

func TestUploadOutlastsTheHomeAndMovesNoData(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	u, err := w.safe().StartUpload(w.ctx, "k", Attributes{Tags: map[string]string{"a": "\xff"}}, nil)
	w.must(err)
	part := func(number int, data []byte) {
		_, err := w.safe().PutPart(w.ctx, "k", u.ID, number, bytes.NewReader(data), PutOptions{Size: -1})
		w.must(err)
	}
	part(7, content(1, 10))
	part(2, content(2, 90_000))
	part(3, content(3, 90_000))
	w.recover()
	part(2, content(4, 70_000))
	before := w.stored("/data/")
	o, err := w.safe().CompleteUpload(w.ctx, "k", u.ID, CompleteOptions{Choose: func(stored []Part) ([]Part, error) {
		return []Part{stored[0], stored[2]}, nil
	}})
	w.must(errors.Join(err, w.tryCopy("k", "copy")))
	w.want(w.stored("/data/") == before && strings.HasSuffix(o.ETag, "-2") && o.Tags["a"] == "\xff", "got %+v", o)
	w.wantError(w.safe().AbortUpload(w.ctx, "k", u.ID), ErrNoUpload)
	w.remove("k")
	w.want(w.collect(0).Segments == 2, "the two unused parts were not collected")
	w.wantExactly(objects{"copy": slices.Concat(content(4, 70_000), content(1, 10))})
}

func TestSameFileIsStoredOnceUnlessTheFirstCopyIsHurt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	data := content(1, 300_000)
	sum := sha256.Sum256(data)
	w.putWith("a", data, PutOptions{Twin: sum[:]})
	once := w.stored("/data/")
	w.putWith("b", data, PutOptions{Twin: sum[:]})
	w.putWith("b", data, PutOptions{Twin: sum[:]})
	w.want(w.stored("/data/") == once, "the second copy took space")
	w.putWith("c", data, PutOptions{Size: -1, Deduplicate: true})
	w.remove("a")
	w.collect(0)
	w.want(w.stored("/data/") == once, "the streamed copy kept its space")
	w.wantExactly(objects{"b": data, "c": data})

	_, err := w.safe().Put(w.ctx, "liar", bytes.NewReader(content(2, 300_000)), PutOptions{Size: 300_000, Twin: sum[:]})
	w.wantError(err, ErrWrongHash)
	for _, d := range w.disks {
		d.erase("/data/")
	}
	w.putWith("d", data, PutOptions{Twin: sum[:]})
	w.wantObject("d", data)

	for _, d := range w.disks {
		d.rot("/data/")
	}
	w.putWith("e", data, PutOptions{Twin: sum[:]})
	w.wantObject("e", data)
}

func TestDeletedSafeLeavesNothingAndItsNameIsFree(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	old := w.safe()
	w.put("k", content(1, 50_000))
	w.wantError(w.store.DeleteSafe(w.ctx, testSafe), ErrNotEmpty)
	w.remove("k")
	w.must(w.store.DeleteSafe(w.ctx, testSafe))
	_, err := old.Put(w.ctx, "late", strings.NewReader("x"), PutOptions{Size: 1})
	w.wantError(err, ErrNoSafe)
	_, err = w.store.CreateSafe(w.ctx, testSafe, Settings{})
	w.must(err)
	w.put("new", []byte("x"))
	w.recover()
	report := w.collect(0)
	w.want(len(report.Problems) == 0 && w.stored(old.laneID.String()) == 0, "%d bytes are left: %+v", w.stored(old.laneID.String()), report)
	w.recover()
	w.wantExactly(objects{"new": []byte("x")})
	w.wantHealthy()
}

func TestATimeThatTheLogCannotHoldIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	late := time.Date(9999, 12, 31, 23, 59, 59, 0, time.FixedZone("", -3600))
	for _, a := range []Attributes{{Expires: late}, {Retention: Retention{Mode: Governance, Until: late}}, {Expires: late.AddDate(-10_001, 0, 0)}} {
		_, err := w.safe().Put(w.ctx, "x", bytes.NewReader(nil), PutOptions{Attributes: a})
		w.wantError(err, ErrBadTime)
		_, err = w.safe().StartUpload(w.ctx, "x", a, nil)
		w.wantError(err, ErrBadTime)
	}
	w.putWith("x", nil, PutOptions{Attributes: Attributes{Expires: late.Add(-time.Hour)}})
	w.recover()
	w.wantExactly(objects{"x": nil})
}
