package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/safe"
)

// TestFreeze made the archive of format 1, and is the pattern for the next format's. It never replaces one.
func TestFreeze(t *testing.T) {
	if _, err := os.Stat(frozenArchive); err == nil {
		t.Skip("the archive is there")
	}
	if os.Getenv("P2CSTORE_FREEZE") == "" {
		t.Fatalf("%s is missing; bring it back from git", frozenArchive)
	}
	archive, err := filepath.Abs(frozenArchive)
	must(t, err)
	f := frozenStore{t, t.TempDir()}
	owner := f.home("owner")
	owner.OK("safe", "create", "family", "--compress")
	f.freezeObjects(owner)
	f.freezeMembers(owner)
	f.freezeLink()
	testgateway.NewProgram(t, "/bin/tar", f.dir).OK("--owner=0", "--group=0", "--exclude=*.lock", "--exclude=removed", "-czf", archive, ".")
}

func (f frozenStore) freezeObjects(owner *testgateway.Home) {
	t, ctx := f.t, f.t.Context()
	key := ask[accessKey](t, owner, 0, "key", "create", "reader", "--read-only")
	must(t, os.WriteFile(filepath.Join(f.dir, "access-key.txt"), []byte(key.Access+" "+key.Secret), 0o600))

	// The library, since S3 takes no part under 5 MiB but the last.
	var folders []string
	for _, folder := range f.backends() {
		folders = append(folders, string(folder))
	}
	store, err := safe.OpenFolders(ctx, filepath.Join(owner.Dir, "recovery.key"), folders, safe.Options{Dir: owner.Dir})
	must(t, err)
	defer func() { must(t, store.Close()) }()
	put := func(in *safe.Safe, name string, content testgateway.Content, attributes safe.Attributes) {
		if _, err := in.Put(ctx, name, content.Reader(), safe.PutOptions{Size: content.Size, Attributes: attributes}); err != nil {
			t.Error(err)
		}
	}
	history, err := store.CreateSafe(ctx, "history", safe.Settings{Owner: "root", Versioning: safe.VersioningEnabled, ObjectLock: true})
	must(t, err)
	locks := map[string]safe.Attributes{"held": {LegalHold: true}, "retained": {Retention: safe.Retention{Mode: safe.Compliance, Until: time.Date(9000, 1, 1, 0, 0, 0, 0, time.UTC)}}}
	for name, versions := range frozenVersions() {
		for _, content := range versions {
			put(history, name, content, locks[name])
		}
	}
	_, err = history.Delete(ctx, "deleted", safe.DeleteOptions{})
	must(t, err)

	plain, err := store.CreateSafe(ctx, "plain", safe.Settings{Owner: "root"})
	must(t, err)
	all := frozenObjects()
	var together sync.WaitGroup
	for name, content := range all {
		if name != "multipart" && name != "after-the-checkpoint" {
			together.Go(func() { put(plain, name, content, safe.Attributes{}) })
		}
	}
	together.Wait()
	if shards := blobs(t, "data", f.backends()[0]); len(shards) >= 7 {
		t.Fatalf("no objects share a segment: %q", shards)
	}
	for _, name := range []string{"multipart", "unfinished"} {
		upload, err := plain.StartUpload(ctx, name, safe.Attributes{Headers: map[string]string{"Content-Type": "video/mp4"}, Metadata: map[string]string{"camera": "old"}}, nil)
		must(t, err)
		parts := slices.Collect(slices.Chunk(all["multipart"].Bytes(), 70_000))
		if name == "unfinished" {
			parts = [][]byte{{1}}
		}
		for i, part := range parts {
			_, err = plain.PutPart(ctx, name, upload.ID, i+1, bytes.NewReader(part), safe.PutOptions{Size: int64(len(part))})
			must(t, err)
		}
		if name == "multipart" {
			_, err = plain.CompleteUpload(ctx, name, upload.ID, safe.CompleteOptions{})
			must(t, err)
		}
	}
	for range 30 { // A log that is half dead gets a checkpoint.
		put(plain, "inline é", all["inline é"], safe.Attributes{})
	}
	_, err = store.Collect(ctx, safe.CollectOptions{})
	if must(t, err); !slices.ContainsFunc(blobs(t, "log", f.backends()[0]), func(name string) bool { return strings.Contains(name, "-c-") }) {
		t.Fatal("there is no checkpoint")
	}
	put(plain, "after-the-checkpoint", all["after-the-checkpoint"], safe.Attributes{})
}

func (f frozenStore) freezeMembers(owner *testgateway.Home) {
	add := func(home *testgateway.Home, name string) {
		home.WithInput(frozenByMember()[name].Bytes()).OK("add", "-", "--name", name, "--safe", "family")
	}
	add(owner, "by-creator")
	id := ""
	for _, name := range []string{"member", "removed"} {
		home := f.home(name)
		id = strings.TrimSpace(home.OK("id"))
		owner.OK("safe", "grant", "family", id, "add")
		home.OK("safe", "join", strings.TrimSpace(owner.OK("safe", "access", "family", "--for", id)))
		add(home, "by-"+name)
	}
	owner.OK("safe", "revoke", "family", id)
	owner.OK("repair")
}

func (f frozenStore) freezeLink() {
	sharer := f.home("sharer")
	gateway := sharer.Serve("--p2p", testgateway.AnyPort)
	lender := f.home("lender").Lend("1GB", sharer)
	sharer.OK("backend", "drain", "home")
	sharer.WithInput(frozenLinked().Bytes()).OK("add", "-", "--name", "linked")
	must(f.t, os.WriteFile(filepath.Join(f.dir, "link.txt"), []byte(strings.TrimSpace(sharer.OK("share", "files/linked"))), 0o600))
	gateway.Stop()
	lender.Stop()
}
