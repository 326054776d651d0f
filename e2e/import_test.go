package e2e

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

type imported struct {
	Copied, Unchanged, Kept, Failed int
	ReadTwice                       int `json:"read_twice"`
}

type accessKey struct {
	Access string `json:"access_key"`
	Secret string `json:"secret_key"`
}

// A meddler stands before the source, and changes the answers to reads of objects.
type meddler struct {
	mu     sync.Mutex
	change func(key string, nth int, answer *http.Response)
	reads  map[string]int
}

func meddle(t *testing.T, source string) (*meddler, string) {
	target, err := url.Parse(source)
	must(t, err)
	m := &meddler{}
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport, proxy.FlushInterval = &http.Transport{DisableCompression: true, DisableKeepAlives: true}, -1
	proxy.ModifyResponse = func(answer *http.Response) error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if key, ok := strings.CutPrefix(answer.Request.URL.Path, "/"+bucketName+"/"); ok && answer.Request.URL.Query().Get("x-id") == "GetObject" {
			m.reads[key]++
			m.change(key, m.reads[key], answer)
		}
		return nil
	}
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return m, server.URL
}

func (m *meddler) set(change func(string, int, *http.Response)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.change, m.reads = change, map[string]int{}
}

func alter(answer *http.Response, change func([]byte) io.Reader) {
	content, _ := io.ReadAll(answer.Body)
	_ = answer.Body.Close()
	answer.Body = io.NopCloser(change(content))
}

func TestImportVerifiesResumesAndLosesNothing(t *testing.T) {
	t.Parallel()
	old := binary.NewHome(t, "").Serve()
	source, stored := old.NewBucket(bucketName), objects{
		"empty": {}, "a folder/": {}, "odd + %41 \t é/../x": {Seed: 1, Size: 10}, "cut": {Seed: 2, Size: mib}, "rotten": {Seed: 3, Size: 50 * kib}, "opaque": {Seed: 4, Size: 9 * kib},
	}
	stored.put(t, source)
	stored["parts"], stored["described"] = testgateway.Content{Seed: 5, Size: 11 * mib}, testgateway.Content{Seed: 6, Size: 100}
	must(t, source.PutInParts("parts", stored["parts"], 5*mib, 2))
	_, err := source.Client().PutObject(t.Context(), &s3.PutObjectInput{
		Bucket: &source.Name, Key: new("described"), Body: bytes.NewReader(stored["described"].Bytes()), Metadata: map[string]string{metadataKey: metadataValue},
		ContentType: new("text/x-poem"), ContentEncoding: new("gzip"), CacheControl: new("max-age=5"), Tagging: new("year=2026&who=a%20b"),
	})
	must(t, err)

	between, endpoint := meddle(t, old.S3)
	home := binary.NewHome(t, "").With(credentialVariables()...)
	run := func(exit int, want imported) {
		t.Helper()
		if got := ask[imported](t, home, exit, "import", "s3://"+bucketName, "--endpoint", endpoint); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
	flip := func(content []byte) io.Reader {
		content[len(content)-1]++
		return bytes.NewReader(content)
	}
	between.set(func(key string, nth int, answer *http.Response) {
		answer.Header.Del("X-Amz-Server-Side-Encryption")
		switch {
		case key == "cut" && nth <= 2:
			alter(answer, func(content []byte) io.Reader {
				return io.MultiReader(bytes.NewReader(content[:300*kib]), iotest.ErrReader(io.ErrUnexpectedEOF))
			})
		case key == "rotten", key == "parts":
			alter(answer, flip)
		case key == "opaque":
			answer.Header.Set("ETag", `"no-digest"`)
		}
	})
	run(exitFailed, imported{Copied: 6, Failed: 2, ReadTwice: 1})
	for _, name := range []string{"rotten", "parts"} {
		home.Exits(exitFailed, "stat", bucketName+"/"+name)
	}

	bucket := home.Serve().Bucket(bucketName)
	between.set(func(string, int, *http.Response) {})
	run(0, imported{Copied: 2, Unchanged: 6})
	if want := map[string]int{"rotten": 1, "parts": 1}; !maps.Equal(between.reads, want) {
		t.Errorf("resuming read %v", between.reads)
	}
	stored.check(t, bucket)
	head, err := bucket.Head("described")
	must(t, err)
	var tags [2]*s3.GetObjectTaggingOutput
	for i, in := range []*testgateway.Bucket{source, bucket} {
		tags[i], err = in.Client().GetObjectTagging(t.Context(), &s3.GetObjectTaggingInput{Bucket: &in.Name, Key: new("described")})
		must(t, err)
	}
	if *head.ContentType != "text/x-poem" || *head.ContentEncoding != "gzip" || *head.CacheControl != "max-age=5" || head.Metadata[metadataKey] != metadataValue ||
		len(tags[0].TagSet) != 2 || !reflect.DeepEqual(tags[0].TagSet, tags[1].TagSet) {
		t.Errorf("the copy has %+v and the tags %+v", head, tags[1].TagSet)
	}

	stored["cut"], stored["rotten"] = testgateway.Content{Seed: 7, Size: 5}, testgateway.Content{Seed: 8, Size: 5}
	must(t, source.Put("cut", stored["cut"]))
	must(t, bucket.Put("rotten", stored["rotten"]))
	must(t, source.Delete("empty"))
	must(t, source.Put("described", stored["described"])) // The same bytes, with no metadata.
	run(exitDegraded, imported{Copied: 2, Unchanged: 4, Kept: 1})
	stored.check(t, bucket)

	// The same names from another server replace nothing.
	other := binary.NewHome(t, "").Serve()
	must(t, other.NewBucket(bucketName).Put("cut", testgateway.Content{Seed: 9, Size: 5}))
	endpoint = other.S3
	run(exitDegraded, imported{Kept: 1})
	stored.check(t, bucket)

	account := ask[accessKey](t, home, 0, "key", "create", "tenant", "--account")
	squatted := bucket.As(account.Access, account.Secret)
	squatted.Name = "squatted"
	squatted.Create()
	mentions(t, home.Exits(exitFailed, "import", "s3://"+bucketName, "--endpoint", endpoint, "--safe", squatted.Name).Stderr, "belongs to the account")

	mentions(t, home.With("AWS_SECRET_ACCESS_KEY=wrong").Exits(exitFailed, "import", "s3://"+bucketName, "--endpoint", endpoint).Stderr, "SignatureDoesNotMatch")
}
