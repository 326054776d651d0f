//go:build unix

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// A fleet is homes with one key, one config file and six folders.
type fleet struct {
	t               *testing.T
	config, keyFile string
	folders         testgateway.Folders
	homes           []*testgateway.Home
	nodes           []*testgateway.Node
}

type fleetStatus struct {
	status
	Gateways int
	Index    struct{ Engine, Location string }
}

// newFleet starts nothing. index is empty for SQLite, and settings begin the config file.
func newFleet(t *testing.T, b *testgateway.Binary, index string, gateways int, settings string) *fleet {
	f := &fleet{t: t, folders: testgateway.NewFolders(t.TempDir(), 6), nodes: make([]*testgateway.Node, gateways)}
	for _, folder := range f.folders {
		must(t, os.Mkdir(string(folder)+".disk", 0o700))
		must(t, os.Symlink(string(folder)+".disk", string(folder)))
	}
	f.config = "code = \"4+2\"\n" + settings + noCache + f.folders.TOML()
	owner := binary.NewHome(t, "")
	owner.OK("id")
	f.keyFile = owner.Lose()
	for range gateways {
		f.homes = append(f.homes, b.NewHome(t, f.config).With("P2CSTORE_INDEX="+index))
	}
	return f
}

// dropOut makes every call to a fleet's folders fail, with no moment at which a write could make one anew.
func dropOut(t *testing.T, folders testgateway.Folders) (restore func()) {
	point := func(target func(string) string) {
		for _, folder := range folders {
			must(t, os.Symlink(target(string(folder)), string(folder)+".next"))
			must(t, os.Rename(string(folder)+".next", string(folder)))
		}
	}
	point(func(loop string) string { return loop })
	return func() { point(func(folder string) string { return folder + ".disk" }) }
}

// disks are what the folders are links to.
func (f *fleet) disks() (disks testgateway.Folders) {
	for _, folder := range f.folders {
		disks = append(disks, folder+".disk")
	}
	return disks
}

// start launches all gateways at the same moment.
func (f *fleet) start(flags ...string) {
	f.t.Helper()
	for i, home := range f.homes {
		f.nodes[i] = home.Launch(append([]string{"--recovery-key", f.keyFile}, flags...)...)
	}
	for _, node := range f.nodes {
		node.Await()
	}
}

func (f *fleet) stopAll() {
	f.t.Helper()
	for _, node := range f.nodes {
		node.Terminate()
	}
	for _, node := range f.nodes {
		node.Wait()
	}
}

func (f *fleet) buckets() (buckets []*testgateway.Bucket) {
	for _, node := range f.nodes {
		buckets = append(buckets, node.Bucket(bucketName))
	}
	return buckets
}

func (f *fleet) createBucket() error {
	_, err := f.nodes[0].Bucket(bucketName).Client().CreateBucket(f.t.Context(), &s3.CreateBucketInput{Bucket: new(bucketName)})
	return err
}

func (f *fleet) status(gateway int) (now fleetStatus, err error) {
	result := f.homes[gateway].Run("status", "--json")
	if json.Unmarshal([]byte(result.Stdout), &now) != nil {
		err = fmt.Errorf("%v", result)
	}
	return now, err
}

func (f *fleet) awaitGateways(asked, want int) {
	f.t.Helper()
	testgateway.Eventually(f.t, "the gateways to be counted", func() error {
		now, err := f.status(asked)
		if err == nil && now.Gateways != want {
			err = fmt.Errorf("there are %d, want %d", now.Gateways, want)
		}
		return err
	})
}

// probe is a GET with no login.
func probe(t *testing.T, url string, patience time.Duration) (code int, _ error) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	must(t, err)
	answer, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0, err
	}
	return answer.StatusCode, answer.Body.Close()
}

func wantAnswer(t *testing.T, want int, urls ...string) {
	t.Helper()
	for _, url := range urls {
		if got, err := probe(t, url, testgateway.Patience); got != want {
			t.Errorf("%s: got %d, %v; want %d", url, got, err, want)
		}
	}
}

func wantNoPassword(t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if strings.Contains(text, testserver.PostgresPassword) {
			t.Errorf("the password shows in: %s", text)
		}
	}
}

// refused runs a command that must fail for a reason, and keep the password to itself.
func refused(t *testing.T, home *testgateway.Home, exit int, reason string, args ...string) {
	t.Helper()
	result := home.Exits(exit, args...)
	mentions(t, result.Stderr, reason)
	wantNoPassword(t, result.Stdout, result.Stderr)
}

// filesWithPassword also demands that only their owner can read them.
func filesWithPassword(t *testing.T, home *testgateway.Home) (names []string) {
	t.Helper()
	for path := range (testgateway.Folders{testgateway.Folder(home.Dir)}).Files(t) {
		if content, _ := os.ReadFile(path); strings.Contains(string(content), testserver.PostgresPassword) {
			info, err := os.Stat(path)
			if names = append(names, filepath.Base(path)); err != nil || info.Mode() != fs.FileMode(0o600) {
				t.Errorf("%s has the password, and is %v: %v", path, info, err)
			}
		}
	}
	return names
}
