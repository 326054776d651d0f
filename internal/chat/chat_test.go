package chat

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

type member struct {
	*testing.T
	Speaker
	store *safe.FolderStore
	room  *safe.Safe
}

func newOwner(t *testing.T) *member {
	dir := t.TempDir()
	keyFile := filepath.Join(dir, "key")
	store := must(safe.OpenFolders(t.Context(), keyFile, []string{filepath.Join(dir, "disk")}, safe.Options{Dir: filepath.Join(dir, "index")}))
	t.Cleanup(func() { check(store.Close()) })
	key := must(safe.ParseRecoveryKey(string(must(os.ReadFile(keyFile)))))
	return &member{T: t, store: store, Speaker: Speaker{Key: key.Identity(), Now: time.Now}}
}

// newRoom returns its creator, and a member with the role add.
func newRoom(t *testing.T) (ann, bob *member) {
	t.Parallel()
	ctx := t.Context()
	ann, bob = newOwner(t), newOwner(t)
	ann.room = must(ann.store.EnsureSafe(ctx, "room"))
	check(ann.room.Grant(ctx, bob.store.ID(), safe.RoleAdd))
	bob.room = must(bob.store.Join(ctx, must(ann.room.Access(ctx, bob.store.ID(), safe.AccessOptions{})), safe.JoinOptions{Name: "theirs"}))
	return ann, bob
}

func (m *member) say(text string) Message { return must(m.Say(m.Context(), m.room, Draft{Text: text})) }

func (m *member) sync() { must(m.room.Sync(m.Context(), safe.SyncOptions{})) }

func (m *member) load(name string) []byte {
	var content bytes.Buffer
	must(m.room.Load(m.Context(), name, &content))
	return content.Bytes()
}

func (m *member) save(name string, content []byte) {
	must(m.room.Save(m.Context(), name, bytes.NewReader(content)))
}

func texts(messages []Message) (all []string) {
	for _, m := range messages {
		all = append(all, m.Text)
	}
	return all
}

func (m *member) sees(want ...string) Transcript {
	m.Helper()
	m.sync()
	t := must(Latest(m.Context(), m.room))
	if got := texts(t.Messages); !slices.Equal(got, want) {
		m.Fatalf("the room has %q, want %q", got, want)
	}
	return t
}

func (m *member) getsNext(t Transcript, want ...string) Transcript {
	m.Helper()
	m.sync()
	t = must(After(m.Context(), m.room, t.Next))
	if got := texts(t.Messages); !slices.Equal(got, want) {
		m.Fatalf("next came %q, want %q", got, want)
	}
	return t
}

func TestAnAnswerFollowsItsQuestionWhateverTheClocks(t *testing.T) {
	ann, bob := newRoom(t)
	bob.Now = func() time.Time { return time.Now().Add(-time.Hour) }
	ann.say("question")
	bob.say("unaware")
	seen := must(Latest(t.Context(), ann.room))
	seen = ann.getsNext(seen, "unaware") // It sorts before what was seen, and still arrives.
	bob.sync()
	bob.say("answer")
	ann.getsNext(ann.getsNext(seen, "answer"))
	ann.sees("unaware", "question", "answer")
	bob.sees("unaware", "question", "answer")

	bob.Now = func() time.Time { return time.Unix(0, math.MaxInt64) }
	bob.say("from the end of time")
	ann.sync()
	ann.say("undisturbed")
	ann.sees("unaware", "question", "answer", "undisturbed", "from the end of time")
}

func TestNoMessageIsForgedReplayedOrHidden(t *testing.T) {
	ann, bob := newRoom(t)
	ctx, annID, bobID := t.Context(), ann.store.ID(), bob.store.ID()
	first, regretted := ann.say("pay 5"), ann.say("regretted")
	sealed, deleted := ann.load(first.Name), ann.load(regretted.Name)
	must(ann.room.Delete(ctx, regretted.Name, safe.DeleteOptions{}))
	bob.sync()

	bob.save(regretted.Name, deleted)
	bob.save(nameOf(annID, 7), sealed)
	bob.save(nameOf(bobID, 1), sealed)
	bob.save(nameOf(annID, math.MaxUint64), must(seal(bob.Key, bob.room.ID(), nameOf(annID, math.MaxUint64), body{Stamp: 1, Text: "forged"})))
	bob.save(first.Name, []byte("written over"))
	bob.save(nameOf(bobID, 2), must(seal(bob.Key, bob.room.ID(), nameOf(bobID, 2), body{Stamp: 1, Alias: "\x1b[2J"})))
	ann.sees("pay 5")

	// Whoever has an S3 key of Ann's gateway writes as her, but cannot sign.
	ann.save(nameOf(annID, 3), sealed)
	elsewhere := must(ann.store.EnsureSafe(ctx, "elsewhere"))
	must(elsewhere.Save(ctx, first.Name, bytes.NewReader(sealed)))
	if got := must(Latest(ctx, elsewhere)).Messages; len(got) > 0 {
		t.Errorf("another room took %+v", got)
	}
	ann.say("still here")
	bob.sees("pay 5", "still here")
}

func TestDeletingAndRemoving(t *testing.T) {
	ann, bob := newRoom(t)
	ctx := t.Context()
	bob.say("kept")
	rude := bob.say("rude")
	seen := ann.sees("kept", "rude")
	must(ann.room.Delete(ctx, rude.Name, safe.DeleteOptions{}))
	bob.sees("kept")
	marked := bob.say("under the same number")
	ann.getsNext(seen, "under the same number")

	check(ann.room.Configure(ctx, func(s *safe.Settings) error {
		s.Versioning = safe.VersioningEnabled
		return nil
	}))
	must(ann.room.Delete(ctx, marked.Name, safe.DeleteOptions{}))
	bob.sees("kept")

	check(ann.room.Revoke(ctx, bob.store.ID()))
	if _, err := bob.Say(ctx, bob.room, Draft{Text: "too late"}); !errors.Is(err, safe.ErrForbidden) {
		t.Errorf("a removed member got %v", err)
	}
	ann.sees("kept")
}

func TestPagesMissAndRepeatNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("writes many messages")
	}
	ann, bob := newRoom(t)
	ctx, start := t.Context(), ann.sees()
	var want []string
	var writers sync.WaitGroup
	for i := range pageSize + 10 {
		want = append(want, fmt.Sprintf("%03d", i))
	}
	for _, text := range want[:3] {
		bob.say(text)
	}
	for _, text := range want[3:7] { // They race for numbers.
		writers.Go(func() { ann.say(text) })
	}
	writers.Wait()
	for _, text := range want[7:] {
		ann.say(text)
	}
	ann.sync()
	newest := must(Latest(ctx, ann.room))
	older := must(Before(ctx, ann.room, newest.Older))
	all := texts(append(older.Messages, newest.Messages...))
	if !slices.Equal(slices.Sorted(slices.Values(all)), want) || len(newest.Messages) != pageSize || older.Older != "" {
		t.Fatalf("the pages have %q", all)
	}
	ann.getsNext(ann.getsNext(ann.getsNext(start, all[:pageSize]...), all[pageSize:]...))
}

func TestAliasesFilesAndLimits(t *testing.T) {
	ann, _ := newRoom(t)
	ctx, name := t.Context(), FilesPrefix+strings.Repeat("n", 1018)
	ann.save(name, []byte("content"))
	ann.save("private", nil)
	alias := strings.Repeat("😀", maxAlias)
	largest := must(ann.Say(ctx, ann.room, Draft{Text: strings.Repeat("x", maxText), Alias: &alias, File: name}))
	if next := ann.say("next"); next.Alias != alias {
		t.Errorf("the alias became %q", next.Alias)
	}
	got := ann.sees(largest.Text, "next").Messages[0]
	if want := (Attachment{name, 7, "ed7002b439e9ac845f22357d822bac1444730fbdb6016d3ec9432297b9ec9f73"}); *got.File != want {
		t.Errorf("the file is %+v", got.File)
	}
	if segments := must(ann.room.Locate(ctx, largest.Name, "")); len(segments) > 0 {
		t.Error("the largest message does not ride in the log")
	}
	for _, draft := range []Draft{{}, {Text: " \r\n"}, {Text: largest.Text + "x"}, {Text: "\xff"}, {Alias: new(alias + "x")}, {Alias: new("a\u202eb")}, {File: "private"}} {
		if _, err := ann.Say(ctx, ann.room, draft); !errors.Is(err, ErrInvalid) {
			t.Errorf("%.80v: got %v", draft, err)
		}
	}
}

func TestAMembersNudgeBringsItsMessage(t *testing.T) {
	ann, bob := newRoom(t)
	for _, idle := range []Nudge{{newOwner(t).store.ID(), ann.room.ID()}, {bob.store.ID(), replica.NewID()}} {
		if idle.room(ann.store.Store) != nil {
			t.Errorf("%v is heeded", idle)
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	var heeding sync.WaitGroup
	defer heeding.Wait()
	defer stop()
	nudges, bell := make(chan Nudge), new(Bell)
	heeding.Go(func() { Heed(ctx, ann.store.Store, nudges, bell) })
	for i := range 2 {
		bob.say("news")
		rung := bell.Next()
		nudges <- Nudge{bob.store.ID(), bob.room.ID()}
		<-rung
		if got := must(Latest(ctx, ann.room)).Messages; len(got) != i+1 {
			t.Fatalf("nudge %d brought %q", i, texts(got))
		}
	}
}

func FuzzPosition(f *testing.F) {
	f.Add(position{1: 2, 3: 4}.String())
	f.Add("pAAAA")
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := parsePosition(text); err == nil && must(parsePosition(p.String())).String() != p.String() {
			t.Errorf("%q changes", text)
		}
	})
}

// FuzzOpen signs whatever it is given, as a member could.
func FuzzOpen(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	author, room := safe.MemberID(key.Public().(ed25519.PublicKey)), replica.ID{1}
	f.Add(must(seal(key, room, "", body{Stamp: 1, Sent: math.MinInt64, Text: "hello"}))[ed25519.SignatureSize:])
	f.Fuzz(func(t *testing.T, encoded []byte) {
		sealed := append(ed25519.Sign(key, statement(room, nameOf(author, 1), encoded)), encoded...)
		if _, ok := open(room, author, 2, sealed); ok {
			t.Error("it counts under another number")
		}
		if m, ok := open(room, author, 1, sealed); ok {
			must(m.Sent.MarshalJSON()) // Or one message would spoil every answer.
		}
	})
}
