package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// flip inverts one bit of a file, at a fraction of its length.
func flip(t *testing.T, path string, fraction float64) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	data[int(fraction*float64(len(data)-1))] ^= 0x10
	must(t, os.WriteFile(path, data, 0o600))
}

// A shardFile is a shard in a folder.
type shardFile struct {
	folder testgateway.Folder
	path   string
}

// shardFiles returns an object's shards by segment, the data before the parity.
func shardFiles(t *testing.T, home *testgateway.Home, folders testgateway.Folders, key string) (segments [][]shardFile) {
	t.Helper()
	for _, segment := range ask[details](t, home, 0, "stat", bucketName+"/"+key).Segments {
		var files []shardFile
		for _, shard := range segment.Layouts[0].Shards {
			folder := filepath.Join(filepath.Dir(string(folders[0])), shard.Backend)
			files = append(files, shardFile{testgateway.Folder(folder), filepath.Join(folder, shard.Blob)})
		}
		segments = append(segments, files)
	}
	return segments
}

func TestFlippedBitsInShardsAreNeverServed(t *testing.T) {
	t.Parallel()
	// A shard ends with the hashes of its leaves.
	for name, fraction := range map[string]float64{"first byte": 0, "middle": 0.5, "hashes": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, folders := fourPlusTwo(t, 6, "")
			gateway, stored := home.Serve(), assorted()
			stored.put(t, gateway.NewBucket(bucketName))
			segments := slices.Concat(shardFiles(t, home, folders, "small"), shardFiles(t, home, folders, "large"))
			gateway.Stop()
			for i, shards := range segments {
				// A data shard, and the parity that would stand in for it or another data shard.
				flip(t, shards[0].path, fraction)
				flip(t, shards[[]int{4, 1}[i%2]].path, fraction)
			}

			bucket, large := home.Serve().Bucket(bucketName), stored["large"].Bytes()
			for _, offset := range []int{0, 2*mib - 40*kib, 4*mib - 40*kib, 16*mib - 40*kib, len(large) - 80*kib} {
				body, err := bucket.Open("large", fmt.Sprintf("bytes=%d-%d", offset, offset+80*kib-1))
				must(t, err)
				got, err := io.ReadAll(body)
				must(t, errors.Join(err, body.Close()))
				if !bytes.Equal(got, large[offset:offset+80*kib]) {
					t.Fatalf("the range at %d is wrong", offset)
				}
			}
			stored.check(t, bucket)
			must(t, stored["large"].Check(strings.NewReader(home.OK("get", bucketName+"/large"))))
		})
	}
}

// loseAHome leaves level mirrors, whose longest log has an overwrite and a deletion near its end.
func loseAHome(t *testing.T) (home *testgateway.Home, folders testgateway.Folders, stored objects, keyFile string) {
	t.Helper()
	home, folders = fourPlusTwo(t, 6, "")
	gateway := home.Serve()
	bucket := gateway.NewBucket(bucketName)
	stored = objects{"deleted": {Seed: 1, Size: 100}}
	for i := range uint64(8) {
		stored[fmt.Sprint("object", i)] = testgateway.Content{Seed: 2 + i, Size: int64(i+1) * kib}
	}
	stored.put(t, bucket)
	delete(stored, "deleted")
	must(t, bucket.Delete("deleted"))
	stored["object0"] = testgateway.Content{Seed: 100, Size: 2 * kib}
	must(t, bucket.Put("object0", stored["object0"]))
	home.OK("repair")
	gateway.Stop()
	return home, folders, stored, home.Lose()
}

// longestLog returns the blobs of one safe's log, oldest first.
func longestLog(t *testing.T, folder testgateway.Folder) (longest []string) {
	t.Helper()
	bySafe := map[string][]string{}
	for _, path := range blobs(t, "log", folder) {
		safe := filepath.Dir(path)
		if bySafe[safe] = append(bySafe[safe], path); len(bySafe[safe]) > len(longest) {
			longest = bySafe[safe]
		}
	}
	return longest
}

func TestOneSoundCopyOfEachLogBlobIsEnough(t *testing.T) {
	t.Parallel()
	home, folders, stored, keyFile := loseAHome(t)
	for i, folder := range folders {
		for j, path := range blobs(t, "log", folder) {
			if j%len(folders) != i {
				flip(t, path, float64(i)/float64(len(folders)-1))
			}
		}
	}
	home.OK("recover", "--recovery-key", keyFile)
	stored.check(t, home.Serve().Bucket(bucketName))
}

func TestALogBlobWithNoSoundCopyIsNeitherAppliedNorSkipped(t *testing.T) {
	t.Parallel()
	for name, fromTheEnd := range map[string]int{"the last": 1, "an earlier one": 5} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, folders, stored, keyFile := loseAHome(t)
			for _, folder := range folders {
				log := longestLog(t, folder)
				flip(t, log[len(log)-fromTheEnd], 0.5)
			}
			before := folders.Files(t)
			if recovered := ask[status](t, home, exitDegraded, "recover", "--recovery-key", keyFile); recovered.ReadOnly == "" {
				t.Fatalf("recovered %+v", recovered)
			}
			bucket := home.Serve().Bucket(bucketName)
			must(t, bucket.Check("object1", stored["object1"]))
			if bucket.Check("object0", stored["object0"]) == nil {
				t.Error("the last write is served, although the log breaks off before it")
			}
			wantUnavailable(t, bucket.Put("new", testgateway.Content{Size: 10}), "read-only")
			home.Exits(exitDegraded, "gc", "--grace", "0")
			after := folders.Files(t)
			for path := range before {
				if _, ok := after[path]; !ok {
					t.Errorf("%s was deleted", path)
				}
			}
		})
	}
}

func TestThreeLossesGiveAnErrorAndNeverAWrongBody(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(*testing.T, shardFile){
		"deleted folders":  func(t *testing.T, s shardFile) { destroy(t, s.folder) },
		"deleted shards":   func(t *testing.T, s shardFile) { must(t, os.Remove(s.path)) },
		"truncated shards": func(t *testing.T, s shardFile) { must(t, os.Truncate(s.path, 1000)) },
		"corrupted shards": func(t *testing.T, s shardFile) { flip(t, s.path, 0.9) },
	} {
		// Damage to the last segment is met only after a success status was sent.
		for _, key := range []string{"small", "large"} {
			t.Run(name+"/"+key, func(t *testing.T) {
				t.Parallel()
				home, folders := fourPlusTwo(t, 6, "")
				gateway, content := home.Serve(), assorted()[key]
				bucket := gateway.NewBucket(bucketName)
				must(t, bucket.Put(key, content))
				segments := shardFiles(t, home, folders, key)
				for _, i := range []int{1, 3, 4} {
					harm(t, segments[len(segments)-1][i])
				}

				for range 2 { // The second read knows of the damage.
					err := bucket.Check(key, content)
					if testgateway.HTTPStatus(err) < http.StatusInternalServerError && !errors.Is(err, io.ErrUnexpectedEOF) {
						t.Errorf("GET: got %v, want a 5xx status or a broken connection", err)
					}
				}
				wantGetToFail(t, home, key, content)
				if now := ask[status](t, home, exitDegraded, "status"); !slices.Equal(now.LostObjects, []string{bucketName + "/" + key}) {
					t.Errorf("status: %+v", now)
				}
				gateway.Stop()
				wantGetToFail(t, home, key, content)
			})
		}
	}
}

func wantGetToFail(t *testing.T, home *testgateway.Home, key string, content testgateway.Content) {
	t.Helper()
	ref := bucketName + "/" + key
	printed := home.Exits(exitFailed, "get", ref)
	mentions(t, printed.Stderr, ref)
	content.Size = int64(len(printed.Stdout))
	must(t, content.Check(strings.NewReader(printed.Stdout)))

	tree{"old": []byte("precious")}.comesBack(t, func(root string) {
		must(t, os.WriteFile(filepath.Join(root, "old"), []byte("precious"), 0o600))
		home.Exits(exitFailed, "get", ref, "-o", filepath.Join(root, "new"))
		home.Exits(exitFailed, "get", ref, "-o", filepath.Join(root, "old"))
	})
}
