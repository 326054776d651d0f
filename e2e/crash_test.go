package e2e

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	seedVariable = "P2CSTORE_TEST_SEED"
	partSize     = 5 * mib
)

// A change stores content under a key or, with no content, deletes it.
type change struct {
	key     string
	content *testgateway.Content
}

// A writer is one client with keys of its own, so it knows what each must hold.
type writer struct {
	name             string
	keys             int
	minSize, maxSize int64
	inParts          bool

	random       *rand.Rand
	acknowledged objects
	inFlight     change
}

func newWriters(seed uint64) []*writer {
	writers := []*writer{
		{name: "large", keys: 2, minSize: 16 * mib, maxSize: 20 * mib},
		{name: "multipart", keys: 2, minSize: partSize + 1, maxSize: 2*partSize + mib, inParts: true},
	}
	for i := range 3 {
		writers = append(writers,
			&writer{name: fmt.Sprint("inline", i), keys: 20, maxSize: 4 * kib},
			&writer{name: fmt.Sprint("packed", i), keys: 20, minSize: 4*kib + 1, maxSize: 200 * kib})
	}
	for i, w := range writers {
		w.random, w.acknowledged = rand.New(rand.NewPCG(seed, uint64(i))), objects{}
	}
	return writers
}

func (w *writer) next() change {
	key := fmt.Sprintf("%s/%d", w.name, w.random.IntN(w.keys))
	if _, exists := w.acknowledged[key]; exists && w.random.IntN(4) == 0 {
		return change{key: key}
	}
	return change{key, &testgateway.Content{Seed: w.random.Uint64(), Size: w.minSize + w.random.Int64N(w.maxSize-w.minSize+1)}}
}

func (w *writer) send(bucket *testgateway.Bucket, c change) error {
	switch {
	case c.content == nil:
		return bucket.Delete(c.key)
	case w.inParts:
		return bucket.PutInParts(c.key, *c.content, partSize, 2)
	}
	return bucket.Put(c.key, *c.content)
}

func (w *writer) acknowledge(c change) {
	if delete(w.acknowledged, c.key); c.content != nil {
		w.acknowledged[c.key] = *c.content
	}
}

// run makes changes until one fails, and calls answered after each of the others.
func (w *writer) run(bucket *testgateway.Bucket, answered func()) error {
	for {
		w.inFlight = w.next()
		if err := w.send(bucket, w.inFlight); err != nil {
			return fmt.Errorf("%s: %w", w.inFlight.key, err)
		}
		w.acknowledge(w.inFlight)
		answered()
	}
}

// settle finds out whether the change that the crash cut off took effect. If it
// did not do so whole, the key must be as it was.
func (w *writer) settle(bucket *testgateway.Bucket) {
	if c := w.inFlight; c.content != nil {
		if bucket.Check(c.key, *c.content) == nil {
			w.acknowledge(c)
		}
	} else if _, err := bucket.Head(c.key); testgateway.HTTPStatus(err) == http.StatusNotFound {
		w.acknowledge(c)
	}
}

// killUnderLoad kills the gateway a delay after the writer pacer has its first answer.
func killUnderLoad(t *testing.T, gateway *testgateway.Node, writers []*writer, pacer *writer, delay time.Duration) {
	t.Helper()
	bucket, failures, answered := gateway.Bucket(bucketName), make(chan error, len(writers)), make(chan struct{})
	paced := sync.OnceFunc(func() { close(answered) })
	for _, w := range writers {
		go func() {
			failures <- w.run(bucket, func() {
				if w == pacer {
					paced()
				}
			})
		}()
	}
	select {
	case <-answered:
		time.Sleep(delay)
	case <-time.After(testgateway.Patience):
		t.Errorf("%s got no answer", pacer.name)
	}
	if len(failures) > 0 {
		t.Error("a write failed before the kill")
	}
	gateway.Kill()
	for range writers {
		if err := <-failures; t.Failed() || testgateway.HTTPStatus(err) >= http.StatusBadRequest {
			t.Error(err)
		}
	}
}

func TestKillUnderLoadLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	seed, err := uint64(1), error(nil)
	if text := os.Getenv(seedVariable); text != "" {
		seed, err = strconv.ParseUint(text, 10, 64)
		must(t, err)
	}
	t.Logf("%s=%d", seedVariable, seed)
	random, writers := rand.New(rand.NewPCG(seed, ^seed)), newWriters(seed)
	upTo := func(limit time.Duration) time.Duration { return time.Duration(random.Int64N(int64(limit))) }

	// The short grace lets collection run among the writes and the crashes.
	home, _ := fourPlusTwo(t, 6, "[care]\ncollect_grace = \"1s\"\n")
	gateway := home.Serve()
	gateway.NewBucket(bucketName)
	want := objects{}
	for round := range len(writers) + 1 {
		killUnderLoad(t, gateway, writers, writers[round%len(writers)], upTo(800*time.Millisecond))
		switch round % 3 {
		case 1: // It is killed again as it starts.
			starting := home.Launch()
			time.Sleep(upTo(150 * time.Millisecond))
			starting.Kill()
		case 2: // The crash took the disk with it.
			home.OK("recover", "--recovery-key", home.Lose())
		}
		gateway = home.Serve()
		bucket := gateway.Bucket(bucketName)
		clear(want)
		for _, w := range writers {
			w.settle(bucket)
			maps.Copy(want, w.acknowledged)
		}
		t.Logf("round %d: %d objects", round, len(want))
		want.check(t, bucket)
		if now := ask[status](t, home, 0, "status"); len(now.Problems) > 0 {
			t.Fatalf("status reports %q", now.Problems)
		}
	}

	// What the crashes left behind can go, and takes nothing with it.
	home.OK("gc", "--grace", "0")
	home.OK("audit", "--full")
	gateway.Kill()
	home.OK("recover", "--recovery-key", home.Lose())
	want.check(t, home.Serve().Bucket(bucketName))
	home.OK("status")
}

func TestAMultipartUploadSurvivesRestarts(t *testing.T) {
	t.Parallel()
	home, _ := fourPlusTwo(t, 6, "")
	gateway := home.Serve()
	content := testgateway.Content{Seed: 1, Size: 3 * partSize}
	source := content.Reader()
	upload, err := gateway.NewBucket(bucketName).Begin("film")
	must(t, err)
	for _, end := range []func(){
		func() { gateway.Stop() },
		func() { gateway.Kill(); home.OK("gc", "--grace", "0") },
		func() { gateway.Kill(); home.OK("recover", "--recovery-key", home.Lose()) },
	} {
		must(t, gateway.Bucket(bucketName).AddPart(upload, source, partSize))
		end()
		gateway = home.Serve()
		objects{}.check(t, gateway.Bucket(bucketName))
	}
	must(t, gateway.Bucket(bucketName).Complete(upload))
	objects{"film": content}.check(t, gateway.Bucket(bucketName))
}

func TestSIGTERMLetsRequestsInFlightFinish(t *testing.T) {
	t.Parallel()
	home, _ := fourPlusTwo(t, 6, "")
	gateway := home.Serve()
	bucket := gateway.NewBucket(bucketName)
	// Half of either is more than the sockets hold, so both handlers are at work.
	down, up := testgateway.Content{Seed: 1, Size: 40 * mib}, testgateway.Content{Seed: 2, Size: 40 * mib}
	must(t, bucket.Put("down", down))
	download, err := bucket.Open("down", "")
	must(t, err)
	defer download.Close()
	body, feed := io.Pipe()
	defer feed.Close()
	uploaded, source := make(chan error, 1), up.Reader()
	go func() {
		err := bucket.PutFrom("up", body, up.Size)
		_ = body.CloseWithError(err)
		uploaded <- err
	}()
	_, err = io.CopyN(feed, source, up.Size/2)
	must(t, err)

	gateway.Terminate()
	testgateway.Eventually(t, "the gateway to stop listening", func() error {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(gateway.S3, "http://"))
		if err == nil {
			return errors.Join(errors.New("it still listens"), conn.Close())
		}
		return nil
	})
	_, err = io.Copy(feed, source)
	must(t, errors.Join(err, feed.Close(), <-uploaded))
	must(t, down.Check(download))
	gateway.Wait()
	objects{"down": down, "up": up}.check(t, home.Serve().Bucket(bucketName))
}
