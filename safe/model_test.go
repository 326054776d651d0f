package safe

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// TestModel checks random histories against a plain map. It is seeded, unless
// P2CSTORE_SOAK gives a time to keep trying new seeds for.
func TestModel(t *testing.T) {
	t.Parallel() // No other test reads these flags.
	check := func(seed uint64, checks int) {
		for name, value := range map[string]any{"seed": seed, "checks": checks, "steps": 40, "nofailfile": true, "shrinktime": "10s"} {
			if err := flag.Set("rapid."+name, fmt.Sprint(value)); err != nil {
				t.Fatal(err)
			}
		}
		rapid.Check(t, func(t *rapid.T) { t.Repeat(newModel(t).actions()) })
	}
	soak := os.Getenv("P2CSTORE_SOAK")
	if soak == "" {
		check(1, map[bool]int{true: 3, false: 25}[testing.Short()])
		return
	}
	duration, err := time.ParseDuration(soak)
	if err != nil {
		t.Fatalf("P2CSTORE_SOAK: %v", err)
	}
	for end := time.Now().Add(duration); time.Now().Before(end) && !t.Failed(); {
		check(rand.Uint64()|1, 10)
	}
}

type model struct {
	*world
	objects objects
	// hurt are the backends that are down or have lost data since the last repair.
	hurt, offline []int
	readers       map[*Reader][]byte
}

func newModel(t *rapid.T) *model {
	m := &model{world: newWorld(t, 6, code(3, 2)), objects: objects{}, readers: map[*Reader][]byte{}}
	t.Cleanup(m.finishReads)
	return m
}

func (m *model) actions() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"":                 func(*rapid.T) { m.wantExactly(m.objects) },
		"put":              func(t *rapid.T) { m.write(t, m.putOne) },
		"put again":        func(t *rapid.T) { m.write(t, m.putOne) },
		"add":              func(t *rapid.T) { m.write(t, m.add) },
		"copy":             func(t *rapid.T) { m.write(t, m.copy) },
		"upload":           func(t *rapid.T) { m.write(t, m.upload) },
		"delete":           func(t *rapid.T) { m.write(t, m.delete) },
		"put together":     m.putTogether,
		"collect in a put": m.collectInPut,
		"start read":       m.startRead,
		"finish reads":     func(*rapid.T) { m.finishReads() },
		"lose a backend":   m.hurtOne,
		"heal":             func(*rapid.T) { m.heal() },
		"collect":          m.collectSome,
		"collect again":    m.collectSome,
		"time passes":      m.timePasses,
		"restart":          func(*rapid.T) { m.finishReads(); m.restart() },
		"recover":          m.recoverHome,
		"crash in upkeep":  m.crashInUpkeep,
	}
}

func drawName(t *rapid.T) string {
	return rapid.SampledFrom([]string{"a", "b", "c", "d/e", "d/f", "g"}).Draw(t, "name")
}

func drawContent(t *rapid.T) []byte {
	return content(rapid.Uint64Range(0, 3).Draw(t, "seed"), rapid.SampledFrom([]int{9000, 70_000, 0, 50, 150_000}).Draw(t, "size"))
}

// A write returns what its name will hold, and how to make it so.
type write func(t *rapid.T, name string) (after []byte, do func() error)

func (m *model) write(t *rapid.T, w write) {
	name := drawName(t)
	after, do := w(t, name)
	if len(m.offline) > 0 || rapid.IntRange(0, 3).Draw(t, "luck") < 3 {
		m.must(do())
		m.objects.set(name, after)
		return
	}
	err := m.strikeSome(t, 12, do)
	m.objects.set(name, m.settled(name, m.objects[name], after, err))
	m.seal()
}

// seal decides for good the fate of a write that failed.
func (m *model) seal() {
	m.must(m.store.TakeOver(m.ctx))
	m.must(m.safe().log.Fence(m.ctx))
}

func (m *model) strikeSome(t *rapid.T, calls int, do func() error) error {
	m.finishReads()
	_, err := m.strike(rapid.SampledFrom(mishaps).Draw(t, "mishap"), rapid.IntRange(0, calls).Draw(t, "call"), do)
	return err
}

func (m *model) putOne(t *rapid.T, name string) ([]byte, func() error) {
	data := drawContent(t)
	return data, func() error { return m.tryPut(name, data) }
}

func (m *model) add(t *rapid.T, name string) ([]byte, func() error) {
	data := drawContent(t)
	sum := sha256.Sum256(data)
	return data, func() error {
		_, err := m.safe().Put(m.ctx, name, bytes.NewReader(data), PutOptions{Size: int64(len(data)), Twin: sum[:]})
		return err
	}
}

func (m *model) drawStored(t *rapid.T) string {
	if len(m.objects) == 0 {
		t.Skip("nothing is stored")
	}
	return rapid.SampledFrom(slices.Sorted(maps.Keys(m.objects))).Draw(t, "stored")
}

func (m *model) copy(t *rapid.T, name string) ([]byte, func() error) {
	from := m.drawStored(t)
	return m.objects[from], func() error { return m.tryCopy(from, name) }
}

func (m *model) upload(t *rapid.T, name string) ([]byte, func() error) {
	first, second := drawContent(t), drawContent(t)
	return append(slices.Clone(first), second...), func() error { return m.tryUpload(name, first, second) }
}

func (m *model) delete(_ *rapid.T, name string) ([]byte, func() error) {
	return nil, func() error {
		_, err := m.safe().Delete(m.ctx, name, DeleteOptions{})
		return err
	}
}

// putTogether makes objects that share segments, while collection runs.
func (m *model) putTogether(t *rapid.T) {
	names := []string{"a", "b", "c", "g"}
	errs := make([]error, len(names)+1)
	var running sync.WaitGroup
	for i, name := range names {
		data := drawContent(t)
		m.objects[name] = data
		running.Go(func() { errs[i] = m.tryPut(name, data) })
	}
	_, errs[len(names)] = m.store.Collect(m.ctx, CollectOptions{})
	running.Wait()
	m.must(errors.Join(errs...))
}

func (m *model) collectInPut(t *rapid.T) {
	name, data := drawName(t), drawContent(t)
	m.putWith(name, data, PutOptions{Finish: func(*Object) error {
		m.collect(0)
		return nil
	}})
	m.objects[name] = data
}

func (m *model) startRead(t *rapid.T) {
	name := m.drawStored(t)
	r, err := m.safe().Get(m.ctx, name, GetOptions{})
	m.must(err)
	m.readers[r] = m.objects[name]
}

func (m *model) finishReads() {
	for r, want := range m.readers {
		delete(m.readers, r)
		got, err := io.ReadAll(r)
		err = errors.Join(err, r.Close())
		m.want(m.ctx.Err() != nil || err == nil && bytes.Equal(got, want), "an open read of %q ended in %v", r.Object().Name, err)
	}
}

func (m *model) hurtOne(t *rapid.T) {
	i := rapid.IntRange(0, len(m.disks)-1).Draw(t, "backend")
	if len(m.hurt) == 2 || slices.Contains(m.hurt, i) {
		t.Skip("past tolerance")
	}
	m.hurt = append(m.hurt, i)
	switch d := m.disks[i]; rapid.SampledFrom([]string{"shards", "rot", "down", "everything"}).Draw(t, "loses") {
	case "shards":
		d.erase("/data/")
	case "rot":
		d.rot("/data/")
		d.rot("/log/")
	case "down":
		m.down(i)
		m.offline = append(m.offline, i)
	case "everything":
		m.quiet()
		d.erase("")
		m.offline = append(m.offline, i)
	}
}

func (m *model) heal() {
	m.finishReads() // Only live data is repaired.
	m.up()
	for _, b := range m.status().Backends {
		if !b.Online {
			m.must(m.store.ResetBackend(m.ctx, b.Name))
		}
	}
	m.audit(true)
	m.repair()
	m.wantHealthy()
	m.hurt, m.offline = nil, nil
}

func (m *model) collectSome(t *rapid.T) {
	m.collect(rapid.SampledFrom([]time.Duration{0, time.Hour}).Draw(t, "grace"))
}

func (m *model) timePasses(*rapid.T) {
	m.pass(2 * time.Hour)
	m.routine()
}

func (m *model) recoverHome(*rapid.T) {
	m.finishReads()
	m.recover()
	m.want(m.status().ReadOnly == "", "got %+v", m.status())
}

func (m *model) crashInUpkeep(t *rapid.T) {
	if len(m.offline) > 0 {
		t.Skip("a mishap ends every outage")
	}
	_ = m.strikeSome(t, 80, func() error {
		_, repairErr := m.store.Repair(m.ctx)
		_, collectErr := m.store.Collect(m.ctx, CollectOptions{})
		return errors.Join(repairErr, collectErr)
	})
}
