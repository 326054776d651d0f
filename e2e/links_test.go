package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// A circle is a gateway, the friends that lend to it, and a stranger.
type circle struct {
	t        *testing.T
	owner    *testgateway.Home
	gateway  *testgateway.Node
	homes    []*testgateway.Home
	friends  []*testgateway.Node
	names    []string // of the friends
	stranger *testgateway.Home
}

func newCircle(t *testing.T, config string, friends int, flags ...string) *circle {
	t.Helper()
	c := &circle{t: t, owner: binary.NewHome(t, config), stranger: binary.NewHome(t, "")}
	c.gateway = c.owner.Serve(append(flags, "--p2p", testgateway.AnyPort)...)
	for range friends {
		c.befriend("")
	}
	return c
}

func (c *circle) befriend(config string) {
	c.t.Helper()
	home := binary.NewHome(c.t, config)
	c.homes, c.friends = append(c.homes, home), append(c.friends, home.Lend("1GB", c.owner))
	for _, peer := range ask[[]struct{ Name string }](c.t, c.owner, 0, "peers") {
		if !slices.Contains(c.names, peer.Name) {
			c.names = append(c.names, peer.Name)
		}
	}
}

// returns starts a friend again, at an address that may be new.
func (c *circle) returns(friend int, address string) {
	c.t.Helper()
	c.friends[friend] = c.homes[friend].Start("lend", "1GB", "--p2p", address)
}

func (c *circle) share(name string) string {
	c.t.Helper()
	printed := c.owner.OK("share", bucketName+"/"+name)
	link, _ := strings.CutSuffix(printed, "\n")
	if !strings.HasPrefix(link, "magnet:?") || strings.ContainsAny(link, " \n") {
		c.t.Fatalf("share printed %q", printed)
	}
	return link
}

func (c *circle) wantFile(link string, want testgateway.Content) {
	c.t.Helper()
	must(c.t, want.Check(strings.NewReader(c.stranger.OK("get", link))))
}

func (c *circle) wantEnded(link string) {
	c.t.Helper()
	mentions(c.t, c.stranger.Exits(exitFailed, "get", link).Stderr, "unshared")
}

// lent returns the paths in the friends' homes that end in a blob's name, or in a pattern.
func (c *circle) lent(pattern string) (paths []string) {
	for _, home := range c.homes {
		found, err := filepath.Glob(filepath.Join(home.Dir, "*", "*", pattern))
		must(c.t, err)
		paths = append(paths, found...)
	}
	return paths
}

// awaitRecords waits until the friends keep so many links each.
func (c *circle) awaitRecords(links int) {
	c.t.Helper()
	testgateway.Eventually(c.t, "the friends to be told", func() error {
		if records := c.lent("links/*"); len(records) != links*len(c.friends) {
			return fmt.Errorf("they have %q", records)
		}
		return nil
	})
}

func (c *circle) wantNoSecret(link string, texts ...string) {
	c.t.Helper()
	secret := link[strings.Index(link, "&")-50:][:30]
	for _, node := range append(c.friends, c.gateway) {
		texts = append(texts, node.Log())
	}
	for _, text := range texts {
		if strings.Contains(text, secret) {
			c.t.Errorf("the link's secret is in: %s", text)
		}
	}
}

func TestAStrangerReadsMarkdownFromALink(t *testing.T) {
	t.Parallel()
	c := newCircle(t, "", 1)
	c.owner.WithInput([]byte("- *one*\x1b[2J\n")).OK("add", "-", "--name", "list.md", "--safe", bucketName)
	if got, want := c.stranger.OK("read", c.share("list.md")), `• one\x1b[2J`+"\n"; got != want {
		t.Errorf("read printed %q, want %q", got, want)
	}
}

func TestLinkWorksWithTheOwnerOfflineAfterRepairMovedItsShards(t *testing.T) {
	t.Parallel()
	c := newCircle(t, "", 4, "--code", "2+1", "--verbose")
	stored, links := assorted(), map[string]string{}
	stored.put(t, c.gateway.NewBucket(bucketName))
	c.owner.OK("repair")
	for name := range stored {
		links[name] = c.share(name)
	}
	// Two friends that the links do not name take over from two that they do.
	c.befriend("")
	c.befriend("")
	c.gateway.Stop()
	for _, name := range c.names[:2] {
		c.owner.OK("backend", "drain", name)
	}
	c.friends[0].Kill()
	c.friends[1].Kill()
	c.friends[2].Kill() // And one more, which the code tolerates.
	for name, link := range links {
		c.wantFile(link, stored[name])
	}
	if _, err := os.Stat(c.stranger.Dir); !os.IsNotExist(err) {
		t.Errorf("get made a home: %v", err)
	}

	unshared := c.owner.Exits(exitDegraded, "unshare", links["inline"])
	mentions(t, unshared.Stderr, c.names[2]+" could not be told yet")
	c.wantNoSecret(links["inline"]) // While the first logs are at hand.
	for friend := range 3 {
		c.returns(friend, testgateway.AnyPort)
	}
	c.wantNoSecret(links["inline"], unshared.Stdout, unshared.Stderr, c.owner.Run("stat", links["inline"]).Stderr,
		c.owner.Run(links["inline"]).Stderr, c.owner.Run("add", links["inline"]).Stderr, c.stranger.Run("get", links["inline"], "-v").Stderr)

	// The friends that missed the news hear it from a recovered gateway.
	peers := ask[[]struct {
		Name  string
		Addrs []string
	}](t, c.owner, 0, "peers")
	recovery := []string{"recover", "--recovery-key", c.owner.Lose()}
	for _, peer := range peers {
		if peer.Name == c.names[3] {
			recovery = append(recovery, "--bootstrap", peer.Addrs[0])
		}
	}
	c.owner.OK(recovery...)
	c.gateway = c.owner.Serve("--p2p", testgateway.AnyPort)
	c.awaitRecords(len(links) - 1)
	c.wantEnded(links["inline"])
	c.wantFile(links["small"], stored["small"])
}

func TestLinkResumesFindsMovedPeersAndEndsWithItsFile(t *testing.T) {
	t.Parallel()
	c := newCircle(t, "", 3, "--code", "2+1")
	stored, bucket := assorted(), c.gateway.NewBucket(bucketName)
	stored.put(t, bucket)
	c.owner.OK("repair")
	large, small, inline := c.share("large"), c.share("small"), c.share("inline")
	if again := c.share("large"); again[:140] != large[:140] {
		t.Error("sharing again made another key")
	}
	must(t, bucket.Put("inline", testgateway.Content{Seed: 9, Size: 10}))
	c.awaitRecords(2)
	c.wantEnded(inline)
	last := ask[details](t, c.owner, 0, "stat", bucketName+"/large").Segments[1].Layouts[0].Shards
	c.gateway.Stop()
	c.owner.OK("delete", bucketName+"/small")
	c.wantEnded(small)

	var hidden []string
	for _, shard := range last {
		hidden = append(hidden, c.lent(shard.Blob)...)
	}
	for _, path := range hidden {
		must(t, os.Rename(path, path+"-away"))
	}
	output := filepath.Join(t.TempDir(), "out")
	mentions(t, c.stranger.Exits(exitFailed, "get", large, "-o", output).Stderr, "the same command goes on")
	if _, err := os.Stat(output); !os.IsNotExist(err) {
		t.Errorf("a part lies under the final name: %v", err)
	}
	for _, path := range hidden {
		must(t, os.Rename(path+"-away", path))
	}

	// The link has the address of one friend, and the file needs two.
	c.friends[0].Stop()
	c.friends[1].Stop()
	c.returns(1, "127.0.0.2:0")
	var resumed testgateway.Result
	testgateway.Eventually(t, "the moved friend to be found", func() error {
		if resumed = c.stranger.Run("get", large, "-o", output); resumed.Exit != 0 {
			return fmt.Errorf("%s", resumed.Stderr)
		}
		return nil
	})
	mentions(t, resumed.Stderr, "Going on from 16 MiB")
	got, err := os.ReadFile(output)
	must(t, err)
	must(t, stored["large"].Check(bytes.NewReader(got)))
}

func TestShardsInACloudComeThroughANodeThatAllowsIt(t *testing.T) {
	t.Parallel()
	cloud := testserver.S3(t)
	backend := fmt.Sprintf("[[backend]]\nname = \"cloud\"\nurl = %q\nendpoint = %q\nregion = %q\naccess_key = %q\nsecret_key = %q\n",
		cloud.URL, cloud.Endpoint, cloud.Region, cloud.AccessKey, cloud.SecretKey)
	policy := "[[policy]]\nname = \"cloud\"\nplace = [{ on = \"cloud\", code = \"1+0\" }]\n"
	file, ref := testgateway.Content{Seed: 1, Size: 3 * mib}, bucketName+"/k"

	c := newCircle(t, backend+policy, 0)
	must(t, c.gateway.NewBucket(bucketName).Put("k", file))
	mentions(t, c.owner.Exits(exitFailed, "share", ref).Stderr, "no peer could serve")
	c.befriend(backend) // It has the credentials, and does not allow it.
	mentions(t, c.owner.Exits(exitFailed, "share", ref).Stderr, "proxy = true")
	c.befriend(backend + "proxy = true\n")
	shared := c.owner.Exits(0, "share", ref)
	mentions(t, shared.Stderr, "only while a proxy runs")
	c.gateway.Stop()
	c.wantFile(shared.Stdout, file)
	c.owner.OK("unshare", ref)
	c.wantEnded(shared.Stdout)

	alone := newCircle(t, backend+"proxy = true\n"+policy, 0)
	must(t, alone.gateway.NewBucket(bucketName).Put("k", file))
	link := alone.share("k")
	alone.wantFile(link, file)
	alone.owner.OK("unshare", ref)
	alone.wantEnded(link)
}
