package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// This file and its archive are format 1. Every later release must pass them as they are.

const frozenArchive = "testdata/format1.tar.gz"

// frozenVersions are each name's versions in the bucket "history", oldest first.
func frozenVersions() map[string][]testgateway.Content {
	return map[string][]testgateway.Content{
		"revised":  {{Seed: 1, Size: 100}, {Seed: 2, Size: 6000}},
		"deleted":  {{Seed: 3, Size: 200}},
		"retained": {{Seed: 4, Size: 300}},
		"held":     {{Seed: 5, Size: 400}},
	}
}

// frozenObjects are in the bucket "plain". The packed ones share segments.
func frozenObjects() objects {
	all := objects{"empty": {}, "inline é": {Seed: 6, Size: 4096}, "multipart": {Seed: 7, Size: 100_000}, "after-the-checkpoint": {Seed: 8, Size: 5000}}
	for i := range 6 {
		all[fmt.Sprint("packed/", i)] = testgateway.Content{Seed: uint64(10 + i), Size: 4500}
	}
	return all
}

func frozenByMember() objects {
	return objects{"by-creator": {Seed: 20, Size: 5000}, "by-member": {Seed: 21, Size: 5000}, "by-removed": {Seed: 22, Size: 50}}
}

func frozenLinked() testgateway.Content { return testgateway.Content{Seed: 30, Size: 7000} }

// A frozenStore is a folder with the homes owner, member, sharer and lender, and the backends a, b and c.
type frozenStore struct {
	t   *testing.T
	dir string
}

func thaw(t *testing.T) frozenStore {
	archive, err := filepath.Abs(frozenArchive)
	must(t, err)
	f := frozenStore{t, t.TempDir()}
	testgateway.NewProgram(t, "/bin/tar", f.dir).OK("--no-same-owner", "-xzf", archive)
	return f
}

func (f frozenStore) backends() testgateway.Folders { return testgateway.NewFolders(f.dir, 3) }

// home has a passphrase, or its node key would open on one machine only.
func (f frozenStore) home(name string) *testgateway.Home {
	config := ""
	for _, folder := range f.backends() {
		switch name {
		case "owner":
			config += fmt.Sprintf("[[backend]]\nurl = %q\n", folder)
		case "member", "removed":
			config += fmt.Sprintf("[[mirror]]\nname = %q\nurl = %q\n", folder.Name(), folder)
		}
	}
	return binary.NewHomeIn(f.t, filepath.Join(f.dir, name), "[care]\nabandoned_uploads = '36500d'\n"+config).With("P2CSTORE_PASSPHRASE=frozen")
}

func (f frozenStore) wantAll(home *testgateway.Home) {
	t := f.t
	gateway := home.Serve()
	plain, history := gateway.Bucket("plain"), gateway.Bucket("history")
	frozenObjects().check(t, plain)
	frozenByMember().check(t, gateway.Bucket("family"))
	if head, err := plain.Head("multipart"); err != nil || !strings.HasSuffix(*head.ETag, `-2"`) || head.Metadata["camera"] != "old" || *head.ContentType != "video/mp4" {
		t.Errorf("the multipart object is %+v, %v", head, err)
	}
	if uploads, err := plain.Client().ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &plain.Name}); err != nil || len(uploads.Uploads) != 1 {
		t.Errorf("the unfinished uploads are %+v, %v", uploads, err)
	}

	listed, err := history.Client().ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: &history.Name})
	must(t, err)
	left := frozenVersions()
	for _, version := range slices.Backward(listed.Versions) {
		name := *version.Key
		read, err := history.Client().GetObject(t.Context(), &s3.GetObjectInput{Bucket: &history.Name, Key: &name, VersionId: version.VersionId})
		must(t, err)
		must(t, left[name][0].Check(read.Body))
		must(t, read.Body.Close())
		if left[name] = left[name][1:]; len(left[name]) == 0 {
			delete(left, name)
		}
		if name == "retained" || name == "held" {
			_, err := history.Client().DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &history.Name, Key: &name, VersionId: version.VersionId})
			if testgateway.HTTPStatus(err) != http.StatusForbidden {
				t.Errorf("deleting %s gave %v", name, err)
			}
		}
	}
	if len(left) > 0 || len(listed.DeleteMarkers) != 1 || *listed.DeleteMarkers[0].Key != "deleted" {
		t.Errorf("the versions %v are missing, and the markers are %+v", left, listed.DeleteMarkers)
	}

	key := strings.Fields(readText(t, filepath.Join(f.dir, "access-key.txt")))
	must(t, plain.As(key[0], key[1]).Check("empty", testgateway.Content{}))
	var roles []string
	for _, member := range ask[[]struct{ Role string }](t, home, 0, "safe", "members", "family") {
		roles = append(roles, member.Role)
	}
	if !slices.Equal(roles, []string{"superadmin", "add"}) {
		t.Errorf("the members' roles are %q", roles)
	}
	home.OK("audit", "--full")
	must(t, plain.Put("new", testgateway.Content{Size: 9000}))
	gateway.Stop()
}

func TestFormat1OpensWithItsHome(t *testing.T) {
	t.Parallel()
	f := thaw(t)
	f.wantAll(f.home("owner"))
	if got := f.home("member").OK("get", "family/by-creator"); got != string(frozenByMember()["by-creator"].Bytes()) {
		t.Error("the member reads something else")
	}
}

func TestFormat1ComesBackThroughRecover(t *testing.T) {
	t.Parallel()
	f := thaw(t)
	home := f.home("owner")
	home.OK("recover", "--recovery-key", home.Lose())
	f.wantAll(home)
}

func TestFormat1LinksAndLentShardsOpen(t *testing.T) {
	t.Parallel()
	f := thaw(t)
	lender, want := f.home("lender").Start("lend", "1GB", "--p2p", testgateway.AnyPort), string(frozenLinked().Bytes())
	// The lender need not have got its old port again.
	address := regexp.MustCompile(`(/ip4/127.0.0.1/tcp/\d+)/p2p/\w+`).FindStringSubmatch(lender.Output())
	link := regexp.MustCompile(`,/ip4/[^&]*`).ReplaceAllString(readText(t, filepath.Join(f.dir, "link.txt")), ","+address[1])
	if binary.NewHome(t, "").OK("get", link, "-o", "-") != want {
		t.Error("the link gives something else")
	}
	sharer := f.home("sharer")
	sharer.OK("recover", "--recovery-key", sharer.Lose(), "--bootstrap", address[0])
	topic, _, _ := strings.Cut(link, "&")
	if sharer.OK("get", "files/linked") != want || !strings.HasPrefix(sharer.OK("share", "files/linked"), topic) {
		t.Error("after a recovery, the file or its link is another")
	}
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	f := thaw(t)
	// Each log gets one more entry, whose first byte names a format that no release has.
	plant := func(folders ...testgateway.Folder) (planted []string) {
		newer := append([]byte{255}, bytes.Repeat([]byte{7}, 200)...)
		for _, path := range blobs(t, "log", folders...) {
			stream, _, _ := strings.Cut(filepath.Base(path), "-")
			sum := blake3.Sum256(newer)
			planted = append(planted, filepath.Join(filepath.Dir(path), fmt.Sprintf("%s-%016x-%016x-e-%016[2]x-%[4]x", stream, 1<<20, uint64(1)<<62, sum[:16])))
			must(t, os.WriteFile(planted[len(planted)-1], newer, 0o600))
		}
		return planted
	}
	home, onOneMirror := f.home("owner"), plant(f.backends()[0])
	mentions(t, home.Exits(exitDegraded, "gc", "--grace", "0", "--discard-forks").Stdout, "upgrade p2cstore")
	for _, path := range onOneMirror {
		readText(t, path)
	}

	plant(f.backends()...)
	before := f.backends().Files(t)
	mentions(t, home.Exits(exitDegraded, "status").Stdout, "upgrade p2cstore")
	home.Exits(exitDegraded, "repair")
	home.Exits(exitDegraded, "gc", "--grace", "0", "--discard-forks")
	mentions(t, home.WithInput([]byte("new")).Exits(exitFailed, "add", "-", "--safe", "plain").Stderr, "upgrade p2cstore")
	key := home.Lose()
	for _, flags := range [][]string{nil, {"--accept-loss"}} {
		result := home.Run(append([]string{"recover", "--recovery-key", key}, flags...)...)
		if mentions(t, result.Stdout+result.Stderr, "upgrade p2cstore"); result.Exit == 0 {
			t.Errorf("%v", result)
		}
	}
	if !maps.Equal(f.backends().Files(t), before) {
		t.Fatal("the backends were changed")
	}
}
