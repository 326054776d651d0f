//go:build unix

package e2e

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	// Clients fight over a few folders, and move on before the checker's search would grow too long.
	busyFolders    = 2
	callsInFolder  = 150
	doubtsInFolder = 4

	retryPause = 100 * time.Millisecond
)

// A crowd is clients at work on some gateways, and the history of what they saw.
type crowd struct {
	t     *testing.T
	start time.Time
	// doors has a client of each gateway, or nil while that is dead.
	doors []atomic.Pointer[testgateway.Bucket]
	stop  func()

	mu          sync.Mutex
	history     []porcupine.Operation
	busy        [busyFolders]int
	folders     []folderUse
	written     []int // acknowledged writes, by gateway
	outcomes    map[string]int
	unavailable int
}

type folderUse struct {
	calls, doubts int
	latest        folderState // a guess, for If-Match
}

func newCrowd(t *testing.T, clientsEach int, doors ...*testgateway.Bucket) *crowd {
	c := &crowd{
		t: t, start: time.Now(), doors: make([]atomic.Pointer[testgateway.Bucket], len(doors)),
		busy: [busyFolders]int{0, 1}, folders: make([]folderUse, busyFolders), written: make([]int, len(doors)), outcomes: map[string]int{},
	}
	var clients sync.WaitGroup
	var stopped atomic.Bool
	c.stop = func() {
		stopped.Store(true)
		clients.Wait()
	}
	t.Cleanup(c.stop)
	for door, bucket := range doors {
		c.doors[door].Store(bucket)
		for client := range clientsEach {
			dice := rand.New(rand.NewPCG(uint64(door), uint64(client)))
			clients.Go(func() {
				for !stopped.Load() {
					if next, body := c.choose(dice); !c.do(door, next, body) {
						time.Sleep(retryPause)
					}
				}
			})
		}
	}
	return c
}

func etagOf(body []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(body)) }

func (c *crowd) choose(dice *rand.Rand) (next call, body []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	verbs := []verb{verbPut, verbPut, verbCreate, verbReplace, verbDelete, verbGet, verbGet, verbGet, verbList, verbList}
	busy := &c.busy[dice.IntN(busyFolders)]
	if use := c.folders[*busy]; use.calls >= callsInFolder || use.doubts >= doubtsInFolder {
		*busy, c.folders = len(c.folders), append(c.folders, folderUse{})
	}
	next = call{verb: verbs[dice.IntN(len(verbs))], folder: *busy, key: dice.IntN(folderKeys)}
	if next.reads() && dice.IntN(5) == 0 { // What was written before a fault must be there after it.
		next.folder = dice.IntN(len(c.folders))
	}
	use := &c.folders[next.folder]
	if use.calls++; next.verb == verbReplace {
		if next.expected = use.latest[next.key]; next.expected == "" {
			next.verb = verbCreate
		}
	}
	if !next.reads() && next.verb != verbDelete {
		body = testgateway.Content{Seed: dice.Uint64(), Size: []int64{100, 9 * kib}[dice.IntN(2)]}.Bytes() // In the log, or in shards.
		next.etag = etagOf(body)
	}
	return next, body
}

// do makes one call, records it, and says whether it had an outcome.
func (c *crowd) do(door int, in call, body []byte) bool {
	bucket := c.doors[door].Load()
	if bucket == nil {
		return false
	}
	op := porcupine.Operation{Input: in, Metadata: door, Call: int64(time.Since(c.start))}
	out, err := perform(c.t.Context(), bucket, in, body)
	op.Return = int64(time.Since(c.start))

	c.mu.Lock()
	defer c.mu.Unlock()
	if code := testgateway.HTTPStatus(err); code == http.StatusServiceUnavailable {
		c.unavailable++
	} else if code >= http.StatusMultipleChoices || errors.Is(err, testgateway.ErrWrongBody) {
		c.t.Errorf("gateway %d, %+v: %v", door, in, err)
	}
	switch {
	case err == nil:
		c.outcomes[fmt.Sprint(in.verb, map[bool]string{true: ", refused"}[out.refused])]++
		if !in.reads() && !out.refused {
			c.written[door]++
			c.folders[in.folder].latest[in.key] = in.etag
		}
	case in.reads() || errors.Is(err, syscall.ECONNREFUSED):
		return false
	default:
		c.outcomes["unknown"]++
		c.folders[in.folder].doubts++
		out, op.Return = outcome{unknown: true}, never
	}
	op.Output = out
	c.history = append(c.history, op)
	return err == nil
}

func perform(ctx context.Context, bucket *testgateway.Bucket, in call, body []byte) (out outcome, err error) {
	client, prefix := bucket.Client(), fmt.Sprintf("%d/", in.folder)
	key := fmt.Sprint(prefix, in.key)
	switch in.verb {
	case verbDelete:
		return out, bucket.Delete(key)
	case verbList:
		page, err := client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &bucket.Name, Prefix: &prefix})
		for i := 0; err == nil && i < len(page.Contents); i++ {
			out.seen[strings.TrimPrefix(*page.Contents[i].Key, prefix)[0]-'0'] = *page.Contents[i].ETag
		}
		return out, err
	case verbGet:
		object, err := client.GetObject(ctx, &s3.GetObjectInput{Bucket: &bucket.Name, Key: &key})
		if testgateway.HTTPStatus(err) == http.StatusNotFound {
			return out, nil
		} else if err != nil {
			return out, err
		}
		defer object.Body.Close()
		body, err := io.ReadAll(object.Body)
		if out.seen[in.key] = *object.ETag; err == nil && etagOf(body) != *object.ETag {
			err = testgateway.ErrWrongBody
		}
		return out, err
	}
	input := &s3.PutObjectInput{Bucket: &bucket.Name, Key: &key, Body: bytes.NewReader(body)}
	switch in.verb {
	case verbCreate:
		input.IfNoneMatch = new("*")
	case verbReplace:
		input.IfMatch = &in.expected
	}
	_, err = client.PutObject(ctx, input)
	if code := testgateway.HTTPStatus(err); code == http.StatusPreconditionFailed || code == http.StatusNotFound && in.verb == verbReplace {
		return outcome{refused: true}, nil
	}
	return out, err
}

// awaitWrites returns once each of some gateways has acknowledged some more writes.
func (c *crowd) awaitWrites(count int, doors ...int) {
	c.t.Helper()
	c.mu.Lock()
	before := append([]int{}, c.written...)
	c.mu.Unlock()
	testgateway.Eventually(c.t, "writes to succeed", func() error {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, door := range doors {
			if done := c.written[door] - before[door]; done < count {
				return fmt.Errorf("gateway %d has taken %d of %d; all outcomes: %v", door, done, count, c.outcomes)
			}
		}
		return nil
	})
}

// awaitRefusals returns once some more requests have got 503.
func (c *crowd) awaitRefusals(count int) {
	c.t.Helper()
	refusals := func() int {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.unavailable
	}
	before := refusals()
	testgateway.Eventually(c.t, "requests to be refused", func() error {
		if got := refusals() - before; got < count {
			return fmt.Errorf("%d of %d got 503", got, count)
		}
		return nil
	})
}

// finish stops the clients, and adds to the history a reading of everything, which it returns.
func (c *crowd) finish() (final []folderState) {
	c.t.Helper()
	c.stop()
	insist := func(door int, in call, body []byte) outcome {
		testgateway.Eventually(c.t, "an answer", func() error {
			if !c.do(door, in, body) {
				return fmt.Errorf("%+v failed", in)
			}
			return nil
		})
		return c.history[len(c.history)-1].Output.(outcome)
	}
	// A recovery may take up a failed write that is the last on a mirror, until another seals it off.
	insist(0, call{verb: verbPut, etag: etagOf([]byte("last"))}, []byte("last"))
	for folder := range c.folders {
		for key := range folderKeys {
			insist((folder+key)%len(c.doors), call{verb: verbGet, folder: folder, key: key}, nil)
		}
		final = append(final, insist(folder%len(c.doors), call{verb: verbList, folder: folder}, nil).seen)
	}
	return final
}

// wantLinearizable also demands that the history is rich enough to mean something.
func (c *crowd) wantLinearizable() {
	c.t.Helper()
	c.t.Logf("%d calls in %d folders, and %d answers of 503: %v", len(c.history), len(c.folders), c.unavailable, c.outcomes)
	for _, folder := range byFolder(c.history) {
		if verdict := porcupine.CheckOperationsTimeout(oneOrder(), folder, testgateway.Patience); verdict != porcupine.Ok {
			c.t.Fatalf("the verdict is %s on\n%s", verdict, describeHistory(folder))
		}
	}
	least := map[string]int{"put": 50, "get": 50, "list": 50, "delete": 20, "unknown": 1}
	for _, conditional := range []verb{verbCreate, verbReplace} {
		maps.Copy(least, map[string]int{string(conditional): 5, string(conditional) + ", refused": 1})
	}
	for kind, want := range least {
		if c.outcomes[kind] < want {
			c.t.Errorf("only %d calls were of the kind %q, want %d", c.outcomes[kind], kind, want)
		}
	}
}

// wantState reads every folder, and every object in it.
func wantState(t *testing.T, bucket *testgateway.Bucket, want []folderState) {
	t.Helper()
	for folder, state := range want {
		listed, err := perform(t.Context(), bucket, call{verb: verbList, folder: folder}, nil)
		if err != nil || listed.seen != state {
			t.Fatalf("folder %d lists %v, %v; want %v", folder, listed.seen, err, state)
		}
		for key, etag := range state {
			if got, err := perform(t.Context(), bucket, call{verb: verbGet, folder: folder, key: key}, nil); err != nil || got.seen[key] != etag {
				t.Fatalf("%d/%d is %v, %v; want %v", folder, key, got.seen[key], err, etag)
			}
		}
	}
}
