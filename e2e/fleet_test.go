//go:build unix

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const exitUsage = 2

func serveQuietly(flags ...string) []string {
	return append([]string{"serve", "--s3", testgateway.AnyPort, "--admin", "off", "--content", "off"}, flags...)
}

// The cases take turns, since some of them stop the database.
func TestAFleetOnPostgreSQL(t *testing.T) {
	t.Parallel()
	database := testserver.StartPostgres(t, "fsync=off") // Only its processes crash, not its machine.
	for _, c := range []struct {
		name string
		run  func(*testing.T, *testserver.Postgres)
	}{
		{"three gateways are one store", threeGatewaysAreOneStore},
		{"work passes on", workPassesOn},
		{"peers and links", peersAndLinksEndEverywhere},
		{"the index moves", theIndexMoves},
		{"histories are linearizable", historiesOfThreeGateways},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(t, database) })
	}
}

func threeGatewaysAreOneStore(t *testing.T, database *testserver.Postgres) {
	schema, index := database.NewSchema()
	f := newFleet(t, &binary, index, 3, "")
	f.start("--admin", testgateway.AnyPort, "--content", testgateway.AnyPort)
	must(t, f.createBucket())
	f.awaitGateways(1, 3)
	for i, home := range f.homes {
		now := ask[fleetStatus](t, home, 0, "status")
		if len(now.Backends) != 6 || now.Index.Engine != "postgres" || !strings.HasSuffix(now.Index.Location, schema) {
			t.Errorf("gateway %d, which started with the others: %+v", i, now)
		}
	}
	mentions(t, f.homes[1].OK("status"), "3 gateways")

	stored := objects{}
	oneRacerWins(t, f, stored)
	partsGoAnywhere(t, f, stored)
	accessHoldsAtOnce(t, f)
	strangersAreRefused(t, f, index)
	anOutageMendsItself(t, f, database, stored)

	database.Run("pg_dump", "--dbname", database.URL, "--schema", schema, "--format", "custom", "--file", "backup")
	stored.putEventually(t, f.buckets()[1], "later", testgateway.Content{Seed: 7, Size: 300 * kib})
	must(t, f.buckets()[2].Delete("race-0"))
	delete(stored, "race-0")
	f.stopAll()
	for i, node := range f.nodes {
		wantNoPassword(t, node.Output())
		if got := filesWithPassword(t, f.homes[i]); !slices.Equal(got, []string{"index.json"}) {
			t.Errorf("the password is in %v", got)
		}
	}

	// From here on the home has to remember its index.
	home := f.homes[0].With("P2CSTORE_INDEX=")
	database.Run("pg_restore", "--dbname", database.URL, "--clean", "--single-transaction", "backup")
	restore := dropOut(t, f.folders[:3])
	if report := ask[collected](t, home, exitDegraded, "gc", "--grace", "0"); report.FreedBytes > 0 {
		t.Errorf("in doubt, and yet: %+v", report)
	}
	restore()
	home.OK("gc", "--grace", "0")
	gateway := home.Serve()
	stored.check(t, gateway.Bucket(bucketName))
	gateway.Stop()

	database.Exec("DROP SCHEMA " + schema + " CASCADE")
	schema, index = database.NewSchema()
	refused(t, home, exitUsage, "recover --index", "status", "--index", index)
	if now := ask[fleetStatus](t, home, 0, "recover", "--recovery-key", f.keyFile, "--index", index); !strings.HasSuffix(now.Index.Location, schema) {
		t.Errorf("recovered into %+v", now.Index)
	}
	stored.check(t, f.homes[1].With("P2CSTORE_INDEX="+index).Serve().Bucket(bucketName))
}

func oneRacerWins(t *testing.T, f *fleet, stored objects) {
	buckets := f.buckets()
	for round := range 3 {
		key, errs := fmt.Sprint("race-", round), make([]error, 32)
		content := func(racer int) testgateway.Content { return testgateway.Content{Seed: uint64(racer), Size: 9 * kib} }
		parallel.Each(errs, func(i int, _ error) { errs[i] = buckets[i%3].PutIfAbsent(key, content(i)) })
		winners := 0
		for i, err := range errs {
			if err == nil {
				winners, stored[key] = winners+1, content(i)
			} else if testgateway.HTTPStatus(err) != http.StatusPreconditionFailed {
				t.Errorf("racer %d: %v", i, err)
			}
		}
		if winners != 1 {
			t.Fatalf("%d of 32 won", winners)
		}
		stored.check(t, buckets[round])
	}
}

func partsGoAnywhere(t *testing.T, f *fleet, stored objects) {
	buckets, content := f.buckets(), testgateway.Content{Seed: 5, Size: 10*mib + 1}
	upload, err := buckets[0].Begin("parts")
	must(t, err)
	source := content.Reader()
	for i, size := range []int64{5 * mib, 5 * mib, 1} {
		must(t, buckets[2-i].AddPart(upload, io.LimitReader(source, size), size))
	}
	must(t, buckets[1].Complete(upload))
	stored["parts"] = content
	stored.check(t, buckets[2])
}

func accessHoldsAtOnce(t *testing.T, f *fleet) {
	for i, home := range f.homes {
		other := (i + 1) % 3
		key := ask[struct {
			Access string `json:"access_key"`
			Secret string `json:"secret_key"`
		}](t, home, 0, "key", "create", "guest")
		guest := f.buckets()[other].As(key.Access, key.Secret)
		_, err := guest.Head("parts")
		must(t, err)
		f.homes[(i+2)%3].OK("key", "rm", "guest")
		if _, err := guest.Head("parts"); testgateway.HTTPStatus(err) != http.StatusForbidden {
			t.Errorf("with a key that was removed: %v", err)
		}
	}
	hash := strings.Fields(f.homes[0].WithInput([]byte("for all")).OK("add", "-"))[0]
	f.homes[1].OK("publish", hash)
	wantAnswer(t, http.StatusOK, f.nodes[2].Content+"/sha256/"+hash)
	f.homes[0].OK("unpublish", hash)
	wantAnswer(t, http.StatusNotFound, f.nodes[2].Content+"/sha256/"+hash)

	// The probes take no name from a bucket.
	objects{"x": {Size: 1}}.put(t, f.nodes[0].NewBucket("readyz"))
	objects{"x": {Size: 1}}.check(t, f.nodes[1].Bucket("readyz"))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, f.nodes[0].S3+"/_/readyz", nil)
	must(t, err)
	request.Host = "readyz.localhost"
	answer, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must(t, err)
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusForbidden {
		t.Errorf("under a bucket's host name the path is a key, and yet: %s", answer.Status)
	}
}

func strangersAreRefused(t *testing.T, f *fleet, index string) {
	home := binary.NewHome(t, f.config)
	refused(t, home, exitFailed, "--recovery-key", serveQuietly("--index", index)...)
	// It has kept no key of its own, and does not start an index beside the fleet's.
	refused(t, home, exitUsage, "name it with --index", serveQuietly("--recovery-key", f.keyFile)...)
	mentions(t, home.OK("ls", "--index", index), bucketName)
	refused(t, home, exitUsage, "index move", "ls", "--index", "sqlite")
	refused(t, binary.NewHome(t, ""), exitUsage, "the same backends", serveQuietly("--index", index, "--recovery-key", f.keyFile)...)
	refused(t, home, exitUsage, "%2F", "ls", "--index", strings.Replace(index, "test:", "test:1/", 1))
	refused(t, home, exitUsage, "has no command", "index", index)
}

func anOutageMendsItself(t *testing.T, f *fleet, database *testserver.Postgres, stored objects) {
	node := f.nodes[0]
	probes := func(name string) []string {
		return []string{node.S3 + "/_" + name, node.Admin + name, node.Content + name}
	}
	wantAnswer(t, http.StatusOK, probes("/readyz")...)
	database.Stop()
	defer database.Start()
	wantAnswer(t, http.StatusOK, probes("/healthz")...)
	wantAnswer(t, http.StatusServiceUnavailable, append(probes("/readyz"), node.Content+"/sha256/"+strings.Repeat("0", 64))...)
	for _, bucket := range f.buckets() {
		wantUnavailable(t, bucket.Put("refused", testgateway.Content{}), "database")
		wantUnavailable(t, bucket.Check("parts", stored["parts"]), "database")
	}
	refused(t, f.homes[1], exitFailed, "PostgreSQL is running", "key", "ls")
	late := binary.NewHome(t, f.config)
	refused(t, late, exitFailed, "PostgreSQL is running", serveQuietly("--recovery-key", f.keyFile, "--index", database.URL)...)
	refused(t, late, exitFailed, "PostgreSQL is running", "ls")

	database.Start()
	for i, bucket := range f.buckets() {
		stored.putEventually(t, bucket, fmt.Sprint("after-", i), testgateway.Content{Seed: uint64(i), Size: 9 * kib})
	}
	wantAnswer(t, http.StatusOK, probes("/readyz")...)
}

func workPassesOn(t *testing.T, database *testserver.Postgres) {
	_, index := database.NewSchema()
	f := newFleet(t, &binary, index, 2, hasty)
	f.start()
	testgateway.Eventually(t, "the bucket", f.createBucket)
	// collector leaves garbage through a gateway, waits until one frees it, and returns that one.
	collector := func(through int) (found int) {
		collections := func(i int) int { return strings.Count(f.nodes[i].Log(), "msg=collected") }
		before, bucket := []int{collections(0), collections(1)}, f.buckets()[through]
		testgateway.Eventually(t, "garbage", func() error {
			return errors.Join(bucket.Put("garbage", testgateway.Content{Size: 9 * kib}), bucket.Delete("garbage"))
		})
		testgateway.Eventually(t, "a collection", func() error {
			for found = range f.nodes {
				if collections(found) > before[found] {
					return nil
				}
			}
			return errors.New("no gateway has logged one")
		})
		return found
	}
	first := collector(0)
	f.nodes[first].Kill()
	collector(1 - first)
}

func peersAndLinksEndEverywhere(t *testing.T, database *testserver.Postgres) {
	_, index := database.NewSchema()
	f := newFleet(t, &binary, index, 0, "")
	for range 2 {
		proxied := strings.ReplaceAll(f.config, "[[backend]]\n", "[[backend]]\nproxy = true\n")
		f.homes, f.nodes = append(f.homes, binary.NewHome(t, proxied).With("P2CSTORE_INDEX="+index)), append(f.nodes, nil)
	}
	f.start("--p2p", testgateway.AnyPort)

	// Only one of the two is on duty for links.
	reader := binary.NewHome(t, "")
	for i, home := range f.homes {
		hash := strings.Fields(home.WithInput(testgateway.Content{Seed: uint64(i), Size: 9 * kib}.Bytes()).OK("add", "-"))[0]
		link := strings.TrimSpace(home.OK("share", hash))
		reader.OK("get", link, "-o", "-")
		f.homes[1-i].OK("unshare", hash)
		testgateway.Eventually(t, "the link to end", func() error {
			if reader.Run("get", link, "-o", "-").Exit == 0 {
				return errors.New("it can still be read")
			}
			return nil
		})
	}

	friend := binary.NewHome(t, "")
	friend.Serve("--p2p", testgateway.AnyPort, "--join", strings.TrimSpace(f.homes[0].OK("invite")))
	owner := strings.TrimSpace(friend.OK("id"))
	known := func(home *testgateway.Home, want bool) (id string) {
		testgateway.Eventually(t, "the gateways to agree on a peer", func() error {
			id = ""
			for _, peer := range ask[[]struct{ ID, Owner string }](t, home, 0, "peers") {
				if peer.Owner == owner {
					id = peer.ID
				}
			}
			if (id != "") != want {
				return fmt.Errorf("it is known as %q", id)
			}
			return nil
		})
		return id
	}
	f.homes[1].OK("peers", "rm", known(f.homes[1], true))
	known(f.homes[0], false)
}
