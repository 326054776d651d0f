package safe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
)

// newFleet starts gateways on one index.
func newFleet(t *testing.T, gateways int) []*world {
	if !onPostgres() {
		t.Skip("TestOnPostgreSQL runs it")
	}
	t.Parallel()
	fleet := []*world{newWorld(t, 6)}
	for range gateways - 1 {
		fleet = append(fleet, fleet[0].beside())
	}
	return fleet
}

func (w *world) beside() *world {
	other := &world{t: w.t, ctx: w.ctx, root: w.root, options: w.options, disks: w.disks, sharesIndex: w.options.Dir}
	other.options.Dir = w.newDir()
	w.t.Cleanup(other.stop)
	other.start()
	return other
}

// cutOff does to the gateways of an index what the others do to one that was paused for longer than its lease.
func (w *world) cutOff(which string) {
	schema := schemaOf(w.options.Dir)
	w.execSQL(fmt.Sprintf(`WITH gone AS (DELETE FROM %s.gateways WHERE %s RETURNING process)
		SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE application_name IN (SELECT process FROM gone)`, schema, which))
}

// soon repeats what fails while a gateway reconnects.
func (w *world) soon(do func() error) {
	w.t.Helper()
	err := do()
	for deadline := time.Now().Add(2 * time.Minute); errors.Is(err, replica.ErrUnavailable) && time.Now().Before(deadline); err = do() {
		pause.For(w.ctx, 20*time.Millisecond)
	}
	w.must(err)
}

func TestWhatOneGatewayChangesHoldsAtAllOfThem(t *testing.T) {
	fleet := newFleet(t, 3)
	a, b, c := fleet[0], fleet[1], fleet[2]
	for round := range 5 {
		name, value := fmt.Sprint("safe-", round), []byte{byte(round + 1)}
		created, err := a.store.CreateSafe(a.ctx, name, Settings{})
		a.must(err)
		a.must(created.Configure(a.ctx, func(s *Settings) error { s.Owner = name; return nil }))
		a.must(c.store.UpdateNote(c.ctx, "key", "k", func([]byte) ([]byte, error) { return value, nil }))
		b.must(b.store.Refresh(b.ctx))
		there, err := b.store.Safe(name)
		note, _ := b.store.Note("key", "k")
		b.want(err == nil && there.Settings().Owner == name && bytes.Equal(note, value), "round %d: got %v and the note %v", round, err, note)
		_, err = c.store.CreateSafe(c.ctx, name, Settings{})
		c.wantError(err, ErrSafeExists)
	}

	u, err := a.safe().StartUpload(a.ctx, "parts", Attributes{}, nil)
	a.must(err)
	for i, w := range fleet {
		_, err := w.safe().PutPart(w.ctx, "parts", u.ID, i+1, bytes.NewReader(content(1, 9000)), PutOptions{Size: 9000})
		w.must(err)
	}
	_, err = b.safe().CompleteUpload(b.ctx, "parts", u.ID, CompleteOptions{})
	b.must(err)
	c.wantObject("parts", bytes.Repeat(content(1, 9000), 3))
}

func TestOneOfManyRacingWritesWinsAndTheLogAgrees(t *testing.T) {
	fleet := newFleet(t, 3)
	errTaken, stored := errors.New("taken"), objects{}
	for round := range 4 {
		var racers sync.WaitGroup
		var winners atomic.Int32
		name := fmt.Sprint(round)
		for i := range 32 {
			racers.Go(func() {
				w, data := fleet[i%3], content(uint64(i), 5000)
				_, err := w.safe().Put(w.ctx, name, bytes.NewReader(data), PutOptions{Size: 5000, If: func(current *Object) error {
					if current != nil {
						return errTaken
					}
					return nil
				}})
				if err == nil && winners.Add(1) == 1 {
					stored[name] = data
				} else if !errors.Is(err, errTaken) {
					t.Errorf("a second winner, or %v", err)
				}
			})
		}
		racers.Wait()
	}
	epochs := map[string]bool{}
	for _, name := range fleet[0].entries() {
		epochs[strings.Split(name, "-")[2]] = true
	}
	fleet[0].want(len(epochs) == 1, "taking turns opened %d epochs", len(epochs))
	fleet[1].stop()
	fleet[2].stop()
	fleet[0].recover()
	fleet[0].want(len(stored) == 4, "%d names were won", len(stored))
	fleet[0].wantExactly(stored)
}

func TestCollectionSparesWhatAnotherGatewayIsUsing(t *testing.T) {
	fleet := newFleet(t, 2)
	a, b := fleet[0], fleet[1]
	a.put("read", content(1, 300_000))
	reader, err := b.safe().Get(b.ctx, "read", GetOptions{})
	b.must(err)
	a.remove("read")
	b.putWith("written", content(2, 300_000), PutOptions{Finish: func(*Object) error {
		report := a.collect(0)
		a.want(report.FreedBytes == 0 && len(report.Problems) == 0, "got %+v", report)
		return nil
	}})
	got, err := io.ReadAll(reader)
	b.want(err == nil && bytes.Equal(got, content(1, 300_000)), "the open read got %d bytes, %v", len(got), err)
	b.must(reader.Close())
	a.want(a.collect(0).Segments == 1, "nothing was freed after the read")
	a.wantExactly(objects{"written": content(2, 300_000)})
}

func TestAGatewayThatWakesCannotNameWhatWasCollected(t *testing.T) {
	for _, hasNewLease := range []bool{false, true} {
		t.Run(fmt.Sprint("with a new lease: ", hasNewLease), func(t *testing.T) {
			sleeper := newFleet(t, 1)[0]
			_, err := sleeper.safe().Put(sleeper.ctx, "x", bytes.NewReader(content(1, 50_000)), PutOptions{Size: 50_000, Finish: func(*Object) error {
				sleeper.cutOff("true")
				for _, d := range sleeper.disks { // As the others may, once they need not ask it.
					d.erase("/data/")
				}
				sleeper.soon(func() error { return sleeper.store.Refresh(sleeper.ctx) })
				if hasNewLease {
					sleeper.soon(func() error { return sleeper.tryPut("y", content(2, 50_000)) })
					sleeper.remove("y")
				}
				return nil
			}})
			sleeper.wantError(err, ErrIndexDown)
			sleeper.soon(func() error { return sleeper.tryPut("z", content(3, 50_000)) })
			sleeper.wantExactly(objects{"z": content(3, 50_000)})
		})
	}
}

func TestAnEntryOfAGatewayThatWasCutOffIsSealedOff(t *testing.T) {
	sleeper := newFleet(t, 1)[0]
	sleeper.put("x", []byte("first"))
	sleeper.quiet()
	var held atomic.Pointer[string]
	shipping, wake, outcome := make(chan struct{}, 6), make(chan struct{}), make(chan error)
	sleeper.plan(func(c faulty.Call) faulty.Fault {
		if c.Is(faulty.Put, "/log/") && (held.CompareAndSwap(nil, &c.Name) || *held.Load() == c.Name) {
			shipping <- struct{}{}
			<-wake
		}
		return faulty.None
	}, sleeper.all()...)
	go func() { outcome <- sleeper.tryPut("x", []byte("late")) }()
	<-shipping
	sleeper.cutOff("true")
	other := sleeper.beside()
	other.put("x", []byte("acknowledged"))
	close(wake)
	sleeper.wantError(<-outcome, ErrIndexDown)

	other.wantObject("x", []byte("acknowledged"))
	sleeper.stop()
	other.want(len(other.disks[0].blobs(*held.Load())) == 1, "the late entry never arrived")
	recovered := &world{t: t, ctx: other.ctx, root: other.root, options: other.options, disks: other.disks}
	t.Cleanup(recovered.stop)
	recovered.recover()
	recovered.wantExactly(objects{"x": []byte("acknowledged")})
	other.want(len(other.collect(0).Problems) == 0 && len(other.disks[0].blobs(*held.Load())) == 0, "the late entry is taken for a fork")
}

func TestAGatewayThatLostTheCareOfALogDeletesNoneOfIt(t *testing.T) {
	for name, test := range map[string]struct {
		entries int
		eager   bool
		at      faulty.Op
	}{
		"while it writes a checkpoint": {20, true, faulty.Put},
		"while it writes a merged run": {256, false, faulty.Put},
		"while it lists what can go":   {20, true, faulty.List},
	} {
		t.Run(name, func(t *testing.T) {
			w := newFleet(t, 1)[0]
			for i := range test.entries {
				w.put(fmt.Sprint(i), nil)
			}
			w.quiet()
			log, folder, old := w.safe().log, w.safe().laneID.String()+"/log/", w.entries()
			paused, wake := context.WithCancel(w.ctx)
			defer wake()
			reached, outcome := make(chan struct{}), make(chan error, 1)
			reach := sync.OnceFunc(func() { close(reached) })
			w.plan(func(c faulty.Call) faulty.Fault {
				if c.Is(test.at, folder) {
					reach()
					<-paused.Done()
				}
				return faulty.None
			}, w.all()...)
			go func() { outcome <- log.Shrink(w.ctx, test.eager) }()
			select {
			case <-reached:
			case err := <-outcome:
				t.Fatalf("the log was not shrunk: %v", err)
			}
			w.cutOff("true")
			w.soon(func() error { return w.store.Refresh(w.ctx) }) // From here on, only the lock is missing.
			wake()
			err := <-outcome
			if test.at == faulty.Put { // Nor does the index let go of them, for the next carer to delete.
				w.quiet()
			}
			left := w.entries()
			gone := slices.DeleteFunc(old, func(name string) bool { return slices.Contains(left, name) })
			w.want(len(gone) == 0, "%d log blobs were deleted", len(gone))
			w.wantError(err, ErrIndexDown)
		})
	}
}

func TestADatabaseRestoredUnderARunningGatewayIsCaughtUp(t *testing.T) {
	w := newFleet(t, 1)[0]
	stored, backup := w.fill(), w.newDir()
	w.copySchema(w.options.Dir, backup)
	stored["later"] = content(9, 50_000)
	w.put("later", stored["later"])
	w.must(w.store.UpdateNote(w.ctx, "key", "k", func([]byte) ([]byte, error) { return []byte("later"), nil }))
	w.quiet()

	// Three mirrors are a write quorum, and could still be hiding one.
	w.down(0, 1, 2)
	w.store.replica.ProbePatiently(w.ctx)
	w.copySchema(backup, w.options.Dir)
	w.soon(func() error { return w.store.Refresh(w.ctx) })
	w.wantError(w.tryPut("refused", nil), ErrReadOnly)
	w.want(w.collect(0).FreedBytes == 0, "something was collected")
	w.up()
	w.must(w.store.Sync(w.ctx))
	stored["after"] = nil
	w.put("after", nil)
	w.want(w.collect(0).FreedBytes == 0, "something was collected")
	w.wantExactly(stored)
	note, _ := w.store.Note("key", "k")
	w.want(string(note) == "later", "the note is %q", note)
}

func TestALaneThatARestoredDatabaseCannotApplyHoldsUpNoOther(t *testing.T) {
	a := newFleet(t, 1)[0]
	b, c := a.member(RoleAdd), a.member(RoleAdd)
	b.put("b", nil)
	c.put("c", nil)
	a.sync()
	backup, versions := a.newDir(), schemaOf(a.options.Dir)+".versions"
	a.copySchema(a.options.Dir, backup)
	a.put("a/later", nil)
	b.put("b/later", nil)
	c.put("c/later", nil)
	a.sync()
	a.must(a.store.Refresh(a.ctx))

	a.execSQL("ALTER TABLE " + versions + " ADD CONSTRAINT refusal CHECK (name <> 'c/later') NOT VALID")
	a.copySchema(backup, a.options.Dir)
	a.must(a.store.Refresh(a.ctx))
	a.put("a/after", nil)
	stored := objects{"a/after": nil, "a/later": nil, "b": nil, "b/later": nil, "c": nil}
	a.wantExactly(stored)
	problems := a.sync().Problems
	a.want(len(problems) == 1 && strings.Contains(problems[0], c.id().String()), "reported: %q", problems)

	a.execSQL("ALTER TABLE " + versions + " DROP CONSTRAINT refusal")
	stored["c/later"] = nil
	agree(stored, a, b, c)
}

func TestEachJobFallsToOneGatewayAndPassesOnWhenItLeaves(t *testing.T) {
	fleet := newFleet(t, 3)
	for ; len(fleet) > 0; fleet = fleet[1:] {
		for _, w := range fleet {
			w.store.db.Fleet().Serve(true)
		}
		fleet[0].soon(func() error {
			for job := range 20 {
				onDuty := 0
				for _, w := range fleet {
					if w.store.OnDuty(fmt.Sprint(job)) {
						onDuty++
					}
				}
				if onDuty != 1 {
					return fmt.Errorf("%w: job %d falls to %d gateways", replica.ErrUnavailable, job, onDuty)
				}
			}
			return nil
		})
		fleet[0].stop()
	}
}

func TestGatewaysThatAreTunedAlikeAgreeAgain(t *testing.T) {
	fleet := newFleet(t, 2)
	for i, w := range fleet {
		w.store.db.Fleet().Serve(true)
		w.options.Code = replica.Code{K: 2, M: 2}
		w.must(w.store.Tune(w.options))
		fleet[1].soon(func() error {
			if _, differing := fleet[1].store.db.Fleet().Gateways(); differing != 1-i {
				return fmt.Errorf("%w: %d gateways differ", replica.ErrUnavailable, differing)
			}
			return nil
		})
	}
}

func TestAJoinedSafeIsAtEveryGateway(t *testing.T) {
	creator := newFleet(t, 1)[0]
	stored := creator.fill()
	first := creator.member(RoleAdd)
	second := first.beside()
	stored["first"], stored["second"] = content(1, 9000), content(2, 9000)
	first.put("first", stored["first"])
	second.put("second", stored["second"])
	third := creator.member(RoleAdd)
	stored["third"] = content(3, 9000)
	third.put("third", stored["third"])
	agree(stored, first, creator)
	second.must(second.store.Refresh(second.ctx))
	second.wantExactly(stored)
}

func TestLeavingASafeDoesNotDeadlockAGatewayThatIsWorkingOnIt(t *testing.T) {
	first := newFleet(t, 1)[0].member(RoleAdd)
	second := first.beside()
	guest := second.safe().store

	// A job takes its lock, and then learns what has changed.
	second.must(guest.collecting.takeAsIs(second.ctx))
	defer guest.collecting.give()
	first.must(first.store.Leave(first.ctx, testSafe))
	second.must(guest.Refresh(second.ctx))
	_, err := second.store.Safe(testSafe)
	second.wantError(err, ErrNoSafe)
}

func TestANewerSchemaIsRefusedAndABadURLIsNotRepeated(t *testing.T) {
	w := newFleet(t, 1)[0]
	w.execSQL("INSERT INTO " + schemaOf(w.options.Dir) + ".schema_version VALUES (999)")
	for url, want := range map[string]string{
		w.options.Index:                         "upgrade p2cstore",
		w.options.Index + "_none":               "no schema",
		"postgres://me:secret@127.0.0.1:port/x": "not of the form",
	} {
		o := w.options
		o.Index = url
		_, err := Open(w.ctx, o)
		w.want(err != nil && strings.Contains(err.Error(), want) && !strings.Contains(err.Error(), "secret"), "got %v, want %q", err, want)
	}
}

func TestADatabaseIsAnOwnersOnceItHasItsLog(t *testing.T) {
	w := newFleet(t, 1)[0]
	stored, right := w.fill(), w.options.Key
	w.options.Key = NewRecoveryKey()
	w.recover()
	w.options.Key = right
	w.restart()
	w.wantExactly(stored)
	w.stop()
	w.options.Key = NewRecoveryKey()
	_, err := Open(w.ctx, w.options)
	w.wantError(err, ErrWrongKey)
}

func TestOneGatewayAtATimeTellsPeersOfShares(t *testing.T) {
	fleet := newFleet(t, 2)
	a, b := fleet[0], fleet[1]
	a.must(a.store.WithShares(a.ctx, func() error {
		brief, cancel := context.WithTimeout(b.ctx, 200*time.Millisecond)
		defer cancel()
		b.want(b.store.WithShares(brief, func() error { return nil }) != nil, "both had the turn")
		a.put("k", nil)
		a.share("k")
		return nil
	}))
	b.must(b.store.WithShares(b.ctx, func() error {
		shares, err := b.store.Shares()
		b.want(len(shares) == 1, "it sees %d shares", len(shares))
		return err
	}))
}
