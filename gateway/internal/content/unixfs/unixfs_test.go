package unixfs

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/crypto/chacha20"
)

// Every CID in this file is one that Kubo's own tests expect for the same input:
// test/sharness/t0040-add-and-cat.sh and t0260-sharding.sh, and test/cli/cid_profiles_test.go.

func wantCID(t *testing.T, what string, got Node, want string) {
	t.Helper()
	if got.CID.String() != want {
		t.Errorf("%s: got %s, want %s", what, got.CID, want)
	}
}

func text(profile Profile, content string) Node {
	file := NewFile(profile)
	_, _ = file.Write([]byte(content))
	return file.Root()
}

// noise is ChaCha20's key stream under the hash of a seed, in writes that straddle the chunks.
func noise(t *testing.T, profile Profile, seed string, size int) Node {
	key := sha256.Sum256([]byte(seed))
	stream, err := chacha20.NewUnauthenticatedCipher(key[:], make([]byte, chacha20.NonceSize))
	if err != nil {
		t.Fatal(err)
	}
	file, zeros, piece := NewFile(profile), make([]byte, 100_003), make([]byte, 100_003)
	for ; size > 0; size -= len(piece) {
		piece = piece[:min(size, len(piece))]
		stream.XORKeyStream(piece, zeros[:len(piece)])
		_, _ = file.Write(piece)
	}
	return file.Root()
}

func TestFilesHaveKubosCIDs(t *testing.T) {
	v0, v1 := Default(false), Default(true)
	wantCID(t, "nothing", text(v0, ""), "QmbFMke1KXqnYyBBWxB74N4c5SBnJMVAiMNRcGu6x1AwQH")
	wantCID(t, "nothing, v1", text(v1, ""), "bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku")
	wantCID(t, "a line", text(v0, "hello world"), "Qmf412jQZiuVUtdgnB36FXFX7xg5V6KEbSJ4dpQuhkLyfD")
	wantCID(t, "one chunk", noise(t, v0, "chunk-v0-seed", 256<<10), "QmWmRj3dFDZdb6ABvbmKhEL6TmPbAfBZ1t5BxsEyJrcZhE")
	wantCID(t, "a byte more", noise(t, v0, "chunk-v0-seed", 256<<10+1), "QmYyLxtzZyW22zpoVAtKANLRHpDjZtNeDjQdJrcQNWoRkJ")
	v1.ChunkSize = 1 << 20
	wantCID(t, "two chunks, v1", noise(t, v1, "chunk-v1-seed", 1<<20+1), "bafybeigmix7t42i6jacydtquhet7srwvgpizfg7gjbq7627d35mjomtu64")
	v1.ChunkSize = 1000
	wantCID(t, "three chunks, v1", text(v1, strings.Repeat("a", 3000)), "bafybeiapp6tzng2hpxzmopnplvg6hoxldufypompu6uzmhc6rdyw4m2qx4") // From boxo's tests.
}

func TestASecondLevelHasKubosCID(t *testing.T) {
	if testing.Short() {
		t.Skip("hashes 87 MiB")
	}
	wantCID(t, "a full node", noise(t, Default(false), "v0-seed", 174*256<<10), "QmUbBALi174SnogsUzLpYbD4xPiBSFANF4iztWCsHbMKh2")
	wantCID(t, "a byte more", noise(t, Default(false), "v0-seed", 174*256<<10+1), "QmV81WL765sC8DXsRhE5fJv2rwhS4icHRaf3J9Zk5FdRnW")
}

func folder(t *testing.T, profile Profile, entries []Link) Node {
	node, err := Folder(profile, entries)
	if err != nil {
		t.Fatal(err)
	}
	return node
}

func TestFoldersHaveKubosCIDs(t *testing.T) {
	for _, c := range []struct {
		v1, rawLeaves bool
		want          string
	}{
		{false, false, "QmWSgS32xQEcXMeqd3YPJLrNBLSdsfYCep2U7CFkyrjXwY"},
		{false, true, "QmfWfQfKCY5Ukv9peBbxM5vqWM9BzmqUSXvdCgjT2wsiBT"},
		{true, true, "bafybeih7e5dmkyk25up5vxug4q3hrg2fxbzf23dfrac2fns5h7z4aa7ioi"},
		{true, false, "bafybeif5tuep5ap2d7zyhbktucey75aoacxufgt6i3v4gebmixyipnyp7y"},
	} {
		p := Default(c.v1)
		p.RawLeaves = c.rawLeaves
		wantCID(t, fmt.Sprint(p), folder(t, p, []Link{{"venus.txt", text(p, "Hello Venus!\n")}, {"mars.txt", text(p, "Hello Mars!\n")}}), c.want)
	}
}

func TestShardedFoldersHaveKubosCIDs(t *testing.T) {
	numbered := func(p Profile) (entries []Link) {
		for i := 1; i <= 2000; i++ {
			entries = append(entries, Link{fmt.Sprint("file", i), text(p, fmt.Sprintln(i))})
		}
		return entries
	}
	wantCID(t, "too small to shard", folder(t, Default(false), numbered(Default(false))), "QmavrTrQG4VhoJmantURAYuw3bowq3E2WcvP36NRQDAC1N")
	for v1, want := range map[bool]string{
		false: "QmSCJD1KYLhVVHqBK3YyXuoEqHt7vggyJhzoFYbT8v1XYL",
		true:  "bafybeibiemewfzzdyhq2l74wrd6qj2oz42usjlktgnlqv4yfawgouaqn4u",
	} {
		sharded, err := (&encoder{Profile: Default(v1)}).shard(numbered(Default(v1)), 0)
		if err != nil {
			t.Fatal(err)
		}
		wantCID(t, "sharded", sharded, want)
	}
}

func TestAFolderIsShardedOnlyAboveTheThreshold(t *testing.T) {
	p, entries := Default(false), make([]Link, 4096)
	for i := range entries {
		entries[i] = Link{fmt.Sprintf("%030d", i), text(p, "")} // 64 bytes with its CID
	}
	for _, want := range []bool{false, true} {
		sharded, err := (&encoder{Profile: p}).shard(entries, 0)
		if got := folder(t, p, entries) == sharded; err != nil || got != want {
			t.Errorf("sharded is %v, want %v (%v)", got, want, err)
		}
		entries[0].Name += "x"
	}
}
