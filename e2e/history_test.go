//go:build unix

package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const (
	// With so short a grace, collection races with everything.
	hasty = "index_lease = \"2s\"\n[care]\ncollect_grace = \"1s\"\n"
	// farOff is more than any grace period.
	farOff = 30 * time.Hour
	// writesBetween is how many writes each gateway takes before and after each fault.
	writesBetween = 15
	lostLease     = "out of touch for longer than its lease"
)

// An ordeal is a crowd on gateways to which things happen. Each fault checks that it struck.
type ordeal struct {
	*fleet
	*crowd
	t     *testing.T
	skews []time.Duration
}

func newOrdeal(t *testing.T, f *fleet, clientsEach int) *ordeal {
	o := &ordeal{fleet: f, t: t, skews: []time.Duration{farOff, -farOff, 0}}
	for i := range f.homes {
		f.homes[i] = f.homes[i].With(fmt.Sprint("P2CSTORE_TEST_SKEW=", o.skews[i]))
	}
	f.start()
	testgateway.Eventually(t, "the bucket", func() error { return f.createBucket() })
	o.crowd = newCrowd(t, clientsEach, f.buckets()...)
	for i := range f.homes {
		o.wantSkew(i)
	}
	return o
}

func (o *ordeal) allBut(absent int) (doors []int) {
	for i := range o.homes {
		if i != absent {
			doors = append(doors, i)
		}
	}
	return doors
}

func (o *ordeal) wantSkew(i int) {
	o.t.Helper()
	bucket, key := o.doors[i].Load(), fmt.Sprint("clock-", i)
	testgateway.Eventually(o.t, "the gateway to show its clock", func() error {
		if err := bucket.Put(key, testgateway.Content{}); err != nil {
			return err
		}
		head, err := bucket.Head(key)
		if err == nil && (time.Until(*head.LastModified)-o.skews[i]).Abs() > time.Hour {
			err = fmt.Errorf("gateway %d wrote at %v, and should be off by %v", i, head.LastModified, o.skews[i])
		}
		return err
	})
}

// kill brings the gateway back with its clock wrong the other way.
func (o *ordeal) kill(i int) {
	o.nodes[i].Kill()
	o.doors[i].Store(nil)
	o.awaitWrites(writesBetween, o.allBut(i)...)
	o.skews[i] = -o.skews[i]
	o.homes[i] = o.homes[i].With(fmt.Sprint("P2CSTORE_TEST_SKEW=", o.skews[i]))
	o.nodes[i] = o.homes[i].Serve()
	o.doors[i].Store(o.nodes[i].Bucket(bucketName))
	o.wantSkew(i)
}

// pause lasts until the others have given the gateway up, and have written without it.
func (o *ordeal) pause(i int) {
	losses := strings.Count(o.nodes[i].Log(), lostLease)
	wake := sync.OnceFunc(o.nodes[i].Pause())
	defer wake()
	if len(o.nodes) == 1 {
		if answer, err := probe(o.t, o.nodes[i].S3+"/_/healthz", time.Second); err == nil {
			o.t.Fatalf("a paused gateway answered %d", answer)
		}
		return
	}
	o.awaitGateways(o.allBut(i)[0], len(o.nodes)-1)
	o.awaitWrites(writesBetween, o.allBut(i)...)
	wake()
	testgateway.Eventually(o.t, "the gateway to notice", func() error {
		if strings.Count(o.nodes[i].Log(), lostLease) == losses {
			return fmt.Errorf("it has not logged %q", lostLease)
		}
		return nil
	})
}

func (o *ordeal) crashDatabase(database *testserver.Postgres) {
	database.Stop()
	defer database.Start()
	o.awaitRefusals(20)
}

// dropBackends takes two away, which the writes survive, and then two more, which they do not.
func (o *ordeal) dropBackends(i int) {
	gone := slices.Concat(o.fleet.folders[i:], o.fleet.folders[:i])
	defer dropOut(o.t, gone[:2])()
	testgateway.Eventually(o.t, "backends to be missed", func() error {
		if now, err := o.status(i); err != nil || len(now.offline()) != 2 {
			return fmt.Errorf("%v are offline: %w", now.offline(), err)
		}
		return nil
	})
	o.awaitWrites(writesBetween, o.allBut(-1)...)
	defer dropOut(o.t, gone[2:4])()
	o.awaitRefusals(10)
}

// endure has each fault once, and then at random for as long as P2CSTORE_SOAK says.
func (o *ordeal) endure(faults ...func(gateway int)) {
	var soak time.Duration
	if text := os.Getenv("P2CSTORE_SOAK"); text != "" {
		var err error
		soak, err = time.ParseDuration(text)
		must(o.t, err)
	}
	for round, end := 0, time.Now().Add(soak); round < len(faults) || time.Now().Before(end) && !o.t.Failed(); round++ {
		fault, gateway := round, round%len(o.nodes)
		if round >= len(faults) {
			fault, gateway = rand.IntN(len(faults)), rand.IntN(len(o.nodes))
		}
		o.awaitWrites(3*writesBetween/len(o.nodes), o.allBut(-1)...)
		faults[fault](gateway)
	}
	o.awaitWrites(3*writesBetween/len(o.nodes), o.allBut(-1)...)
	final := o.finish()
	o.wantLinearizable()

	for _, node := range o.nodes {
		node.Kill()
	}
	fresh := binary.NewHome(o.t, o.config)
	if result := fresh.Run("recover", "--recovery-key", o.keyFile); result.Exit != 0 {
		o.t.Fatal(result)
	}
	wantState(o.t, fresh.Serve().Bucket(bucketName), final)
}

func historiesOfThreeGateways(t *testing.T, database *testserver.Postgres) {
	_, index := database.NewSchema()
	o := newOrdeal(t, newFleet(t, &skewable, index, 3, hasty), 4)
	o.endure(o.kill, o.pause, func(int) { o.crashDatabase(database) }, o.dropBackends, o.kill, o.pause)
}

func TestHistoriesOfOneGatewayOnSQLiteAreLinearizable(t *testing.T) {
	t.Parallel()
	o := newOrdeal(t, newFleet(t, &skewable, "", 1, hasty), 8)
	o.endure(o.kill, o.pause, o.dropBackends, o.kill, o.kill)
}

// cachingProxy answers each GET as it was answered the first time.
func cachingProxy(t *testing.T, target string) string {
	to, err := url.Parse(target)
	must(t, err)
	forward := httputil.NewSingleHostReverseProxy(to)
	var cache sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			forward.ServeHTTP(w, r)
			return
		}
		fresh := httptest.NewRecorder()
		forward.ServeHTTP(fresh, r)
		first, _ := cache.LoadOrStore(r.URL.String(), fresh)
		answer := first.(*httptest.ResponseRecorder)
		w.Header()["Etag"] = answer.Header()["Etag"]
		w.WriteHeader(answer.Code)
		_, _ = io.WriteString(w, answer.Body.String())
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTheCheckerObjectsToACacheInFrontOfAGateway(t *testing.T) {
	t.Parallel()
	home, _ := fourPlusTwo(t, 6, "")
	gateway := home.Serve()
	c := newCrowd(t, 2, gateway.NewBucket(bucketName), testgateway.BucketAt(t, cachingProxy(t, gateway.S3), bucketName))
	c.awaitWrites(40, 0, 1)
	c.stop()
	if verdict := porcupine.CheckOperationsTimeout(oneOrder(), c.history, testgateway.Patience); verdict != porcupine.Illegal {
		t.Errorf("with the stale reads, the verdict is %s", verdict)
	}
	direct := slices.DeleteFunc(c.history, func(op porcupine.Operation) bool { return op.Metadata == 1 && op.Input.(call).reads() })
	if verdict := porcupine.CheckOperationsTimeout(oneOrder(), direct, testgateway.Patience); verdict != porcupine.Ok {
		t.Errorf("without them, the verdict is %s", verdict)
	}
}
