package admin

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

func TestAddKeepsEveryVersionThatItReplacesInASharedSafe(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	f.add("a", "ours", 0)
	_, err := storetest.Member(t, f.files(), safe.RoleAdd).Save(t.Context(), "a", strings.NewReader("theirs"))
	must(t, err)
	_, err = f.files().Sync(t.Context(), safe.SyncOptions{})
	must(t, err)
	stored := f.add("a", "new", 0)
	f.wantContent(hashOf("ours"), "ours")
	f.wantContent(api.Ref{Text: "files/" + stored.KeptAs}, "theirs")
}

// hookedBody does something before it is first read.
type hookedBody struct {
	io.ReadCloser
	before func()
}

func (b hookedBody) Read(p []byte) (int, error) {
	b.before()
	return b.ReadCloser.Read(p)
}

func TestAnUpdateThatIsOvertakenIsNotOneToTryAgain(t *testing.T) {
	f := newFixture(t, safe.VersioningEnabled)
	f.add("a", "first", 0)
	slow := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Body = hookedBody{r.Body, sync.OnceFunc(func() { f.add("a", "second", 0) })}
		f.handler.ServeHTTP(w, r)
	}))
	_, err := slow.Update(t.Context(), api.Ref{Text: "files/a"}, api.Upload{Size: -1}, strings.NewReader("third"))
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Status != http.StatusPreconditionFailed {
		t.Errorf("got %v", err)
	}
	f.wantContent(api.Ref{Text: "files/a"}, "second")
}

func TestDeletingTwoVersionsOfOneContentUncoversNoOlderOne(t *testing.T) {
	f := newFixture(t, safe.VersioningEnabled)
	f.add("a", "old", 0)
	_, err := f.files().Put(t.Context(), "a", strings.NewReader("new"), safe.PutOptions{Size: -1})
	must(t, err)
	_, err = f.Refer(t.Context(), api.Ref{Text: "files/a"}, api.DefaultReferenceLife) // It is hashed, and found after the next.
	must(t, err)
	f.add("a", "new", 0)
	_, err = f.Delete(t.Context(), hashOf("new"))
	must(t, err)
	f.wantAbsent(api.Ref{Text: "files/a"})
}

func TestAddRefusesATagThatS3Would(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	_, err := f.Add(t.Context(), "files", "a", api.Upload{Size: -1, Tags: []string{"aws:x=1"}}, strings.NewReader("x"))
	if err == nil || !strings.Contains(err.Error(), "aws:") {
		t.Errorf("got %v", err)
	}
}

func TestAddKeepsAVersionThatArrivesWhileItRuns(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	member := storetest.Member(t, f.files(), safe.RoleAdmin)
	f.add("x", "x", 0) // So that ours has the greater clock.
	f.add("a", "ours", 0)
	_, err := member.Save(t.Context(), "a", strings.NewReader("theirs"))
	must(t, errors.Join(err, member.Grant(t.Context(), safe.NewRecoveryKey().ID(), safe.RoleRead))) // Our next commit syncs first.
	_, err = f.Add(t.Context(), "files", "a", api.Upload{Size: -1}, strings.NewReader("new"))
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Status != http.StatusConflict {
		t.Errorf("got %v", err)
	}
	f.add("a", "new", 0)
	f.wantContent(hashOf("theirs"), "theirs")
	f.wantContent(hashOf("ours"), "ours")
}
