package safe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/testserver"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
)

// A failer is a test, or one run of a property.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
	Context() context.Context
	Cleanup(func())
}

// A world is one owner: a home, backends in memory, and a clock that tests move.
type world struct {
	t           failer
	ctx         context.Context
	root        string
	options     Options
	disks       []*disk
	elapsed     atomic.Int64
	store       *Store
	sharesIndex string // the home whose index it uses, if not its own
}

type disk struct {
	*faulty.Backend
	spec replica.BackendSpec
	w    *world
}

const testSafe = "photos"

func code(k, m int) func(*world) { return func(w *world) { w.options.Code = replica.Code{K: k, M: m} } }

// newWorld starts a store on n backends, named b0 and so on, with one safe.
func newWorld(t failer, n int, changes ...func(*world)) *world {
	t.Helper()
	root, err := os.MkdirTemp(scratchFor(t), "safe-test")
	w := &world{t: t, ctx: t.Context(), root: root}
	w.must(err)
	t.Cleanup(func() {
		w.stop()
		_ = os.RemoveAll(root)
	})
	w.options = Options{
		Dir: w.newDir(), Key: NewRecoveryKey(), OfflineGrace: time.Hour, CollectGrace: 24 * time.Hour,
		Now: func() time.Time { return time.Now().Add(time.Duration(w.elapsed.Load())) },
	}
	for range n {
		w.newDisk()
	}
	for _, change := range changes {
		change(w)
	}
	w.start()
	_, err = w.store.CreateSafe(w.ctx, testSafe, Settings{})
	w.must(err)
	return w
}

// scratchFor gives a benchmark a real disk.
func scratchFor(t failer) string {
	if _, timed := t.(*testing.B); timed {
		return ""
	}
	return testserver.Scratch()
}

func (w *world) newDir() string {
	dir, err := os.MkdirTemp(w.root, "home")
	w.must(err)
	return dir
}

func (w *world) newDisk() *disk {
	name := fmt.Sprint("b", len(w.disks))
	d := &disk{Backend: &faulty.Backend{Inner: backendtest.NewMemory()}, w: w}
	d.spec = replica.BackendSpec{Name: name, Kind: "local", Location: "/" + name, Driver: d.Backend}
	w.disks = append(w.disks, d)
	return d
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("unexpected error: %v", err)
	}
}

func (w *world) wantError(err, want error) {
	w.t.Helper()
	if !errors.Is(err, want) {
		w.t.Fatalf("got error %v, want %v", err, want)
	}
}

func (w *world) want(ok bool, format string, args ...any) {
	w.t.Helper()
	if !ok {
		w.t.Fatalf(format, args...)
	}
}

func (w *world) start() {
	w.t.Helper()
	var err error
	w.options.Index = w.indexOf(cmp.Or(w.sharesIndex, w.options.Dir))
	w.store, err = Open(w.ctx, w.options)
	w.must(err)
	for _, d := range w.disks {
		w.store.Attach(d.spec)
	}
	w.must(w.store.Sync(w.ctx))
}

func (w *world) stop() {
	if w.store != nil {
		store := w.store
		w.store = nil
		w.must(store.Close())
	}
}

func (w *world) restart() {
	w.t.Helper()
	w.stop()
	w.start()
}

// recover loses the home, and starts an empty one.
func (w *world) recover() {
	w.t.Helper()
	w.stop()
	w.options.Dir, w.options.Recover = w.newDir(), true
	w.start()
}

// copyHome returns the home as a power cut would leave it.
func (w *world) copyHome() string {
	dir := w.newDir()
	if onPostgres() {
		w.copySchema(w.options.Dir, dir)
	}
	for _, name := range []string{"index.db", "index.db-wal"} {
		if data, err := os.ReadFile(filepath.Join(w.options.Dir, name)); err == nil {
			w.must(os.WriteFile(filepath.Join(dir, name), data, 0o600))
		}
	}
	return dir
}

// cared runs do with the background care on, as in a gateway.
func (w *world) cared(do func()) {
	ctx, cancel := context.WithCancel(w.ctx)
	var running sync.WaitGroup
	running.Go(func() { w.store.Run(ctx) })
	defer running.Wait()
	defer cancel()
	do()
}

func (w *world) pass(d time.Duration) { w.elapsed.Add(int64(d)) }

func (w *world) plan(plan func(faulty.Call) faulty.Fault, disks ...int) {
	for _, i := range disks {
		w.disks[i].Plan(plan)
	}
}

func (w *world) all() []int {
	all := make([]int, len(w.disks))
	for i := range all {
		all[i] = i
	}
	return all
}

func (w *world) down(disks ...int) { w.plan(faulty.Always(faulty.Fail), disks...) }

// up ends all faults, and lets the store notice.
func (w *world) up() {
	w.plan(nil, w.all()...)
	if w.store != nil {
		w.store.replica.ProbePatiently(w.ctx)
		w.store.replica.ProbePatiently(w.ctx) // The first may have been one that began earlier.
	}
}

// quiet waits for the log blobs that were still on their way, and levels the mirrors.
func (w *world) quiet() {
	w.t.Helper()
	for _, safe := range w.store.ownLogs() {
		_, err := safe.log.Reconcile(w.ctx, journal.ReconcileOptions{})
		w.must(err)
	}
}

func (w *world) safe() *Safe {
	w.t.Helper()
	safe, err := w.store.Safe(testSafe)
	w.must(err)
	return safe
}

func content(seed uint64, size int) []byte {
	data := make([]byte, size)
	var key [32]byte
	copy(key[:], fmt.Sprint(seed))
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

func (w *world) tryPut(name string, data []byte) error {
	_, err := w.safe().Put(w.ctx, name, bytes.NewReader(data), PutOptions{Size: int64(len(data))})
	return err
}

func (w *world) put(name string, data []byte) {
	w.t.Helper()
	w.must(w.tryPut(name, data))
}

func (w *world) putWith(name string, data []byte, o PutOptions) Object {
	w.t.Helper()
	if o.Size == 0 {
		o.Size = int64(len(data))
	}
	object, err := w.safe().Put(w.ctx, name, bytes.NewReader(data), o)
	w.must(err)
	return object
}

func (w *world) remove(name string) {
	w.t.Helper()
	_, err := w.safe().Delete(w.ctx, name, DeleteOptions{})
	w.must(err)
}

func (w *world) tryCopy(from, to string) error {
	source, err := w.safe().Get(w.ctx, from, GetOptions{})
	if err != nil {
		return err
	}
	defer source.Close()
	_, err = w.safe().Copy(w.ctx, to, source, PutOptions{})
	return err
}

func (w *world) tryGet(name string, o GetOptions) ([]byte, error) {
	r, err := w.safe().Get(w.ctx, name, o)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func (w *world) wantObject(name string, want []byte) {
	w.t.Helper()
	got, err := w.tryGet(name, GetOptions{})
	w.want(err == nil && bytes.Equal(got, want), "%q: got %d bytes and error %v, want its own %d bytes", name, len(got), err, len(want))
}

func (w *world) names() []string {
	w.t.Helper()
	var names []string
	for o := (ListOptions{}); ; {
		page, err := w.safe().List(w.ctx, o)
		w.must(err)
		for _, object := range page.Items {
			names = append(names, object.Name)
		}
		if o.After = page.Next; !page.Truncated {
			return names
		}
	}
}

type objects map[string][]byte

// wantExactly checks that the safe has these objects and no other.
func (w *world) wantExactly(want objects) {
	w.t.Helper()
	names := slices.Sorted(maps.Keys(want))
	got := w.names()
	w.want(slices.Equal(got, names), "the safe lists %q, want %q", got, names)
	for _, name := range names {
		w.wantObject(name, want[name])
	}
}

// fill stores one object of each kind: empty, inline, small, and of several leaves a shard.
func (w *world) fill() objects {
	w.t.Helper()
	stored := objects{}
	for i, size := range []int{0, 100, 20_000, 700_000} {
		name := fmt.Sprint("dir/object-", i)
		stored[name] = content(uint64(i), size)
		w.put(name, stored[name])
	}
	return stored
}

func (w *world) status() Status {
	w.t.Helper()
	status, err := w.store.Status(w.ctx)
	w.must(err)
	return status
}

func (w *world) wantHealthy() {
	w.t.Helper()
	status := w.status()
	w.want(!status.Degraded(), "the store is degraded: %+v", status)
}

func (w *world) repair() RepairReport {
	w.t.Helper()
	report, err := w.store.Repair(w.ctx)
	w.must(err)
	return report
}

func (w *world) collect(grace time.Duration) CollectReport {
	w.t.Helper()
	report, err := w.store.Collect(w.ctx, CollectOptions{Grace: grace})
	w.must(err)
	return report
}

// audit returns how many checks failed on each backend.
func (w *world) audit(full bool) (failed []int64) {
	w.t.Helper()
	results, err := w.store.Audit(w.ctx, full)
	w.must(err)
	for _, result := range results {
		failed = append(failed, result.Failed)
	}
	return failed
}

func (w *world) wantCleanAudit() {
	w.t.Helper()
	failed := w.audit(true)
	w.want(slices.Max(failed) == 0, "a full audit fails: %v", failed)
}

// layouts describes where an object's first segment lies, such as "4+2".
func (w *world) layouts(name string) (codes string, on []string) {
	w.t.Helper()
	reports, err := w.safe().Locate(w.ctx, name, "")
	w.must(err)
	for _, layout := range reports[0].Layouts {
		codes = strings.TrimSpace(codes + " " + layout.Code)
		for _, shard := range layout.Shards {
			on = append(on, shard.Backend)
		}
	}
	slices.Sort(on)
	return codes, on
}

func (w *world) wantCodes(name, want string) {
	w.t.Helper()
	got, _ := w.layouts(name)
	w.want(got == want, "%q is coded %q, want %q", name, got, want)
}

// stored returns the bytes of all backends' blobs whose name contains text.
func (w *world) stored(text string) (total int) {
	for _, d := range w.disks {
		for _, data := range d.blobs(text) {
			total += len(data)
		}
	}
	return total
}

// blobs returns those whose name contains text.
func (d *disk) blobs(text string) objects {
	found := objects{}
	d.w.must(d.Inner.List(d.w.ctx, "", func(info backends.Info) error {
		if strings.Contains(info.Name, text) {
			found[info.Name] = make([]byte, info.Size)
		}
		return nil
	}))
	for name, data := range found {
		if err := d.Inner.Get(d.w.ctx, name, 0, data); errors.Is(err, backends.ErrNotFound) {
			delete(found, name)
		}
	}
	return found
}

func (d *disk) write(blobs objects) {
	for name, data := range blobs {
		d.w.must(d.Inner.Put(d.w.ctx, name, backends.Blob{data}))
	}
}

func (d *disk) erase(text string) {
	for name := range d.blobs(text) {
		d.w.must(d.Inner.Delete(d.w.ctx, name))
	}
}

// rot flips a bit in each blob whose name contains text.
func (d *disk) rot(text string) {
	blobs := d.blobs(text)
	for _, data := range blobs {
		data[len(data)/2] ^= 4
	}
	d.write(blobs)
}

func slow(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
}
