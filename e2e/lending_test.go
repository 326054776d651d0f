package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/testgateway"
)

func statusOf(t *testing.T, h *testgateway.Home) api.Status {
	t.Helper()
	return testgateway.Decode[api.Status](t, h.Run("status", "--json"))
}

// borrowerOf returns the one account of a lender.
func borrowerOf(t *testing.T, lender *testgateway.Home) api.Account {
	t.Helper()
	accounts := statusOf(t, lender).Lending.Accounts
	if len(accounts) != 1 {
		t.Fatalf("the accounts are %+v", accounts)
	}
	return accounts[0]
}

func awaitLender(t *testing.T, h *testgateway.Home) {
	t.Helper()
	testgateway.Eventually(t, "a lender", func() error {
		h.OK("peers")
		if status := statusOf(t, h); len(status.Backends) != 2 || !status.Backends[0].Online || !status.Backends[1].Online {
			return fmt.Errorf("the backends are %+v", status.Backends)
		}
		return nil
	})
}

func TestLimitsChangeWhileLending(t *testing.T) {
	t.Parallel()
	owner, lender := binary.NewHome(t, noCache), binary.NewHome(t, "[lending]\nupload = \"50MiB/s\"\n")
	ticket := filepath.Join(t.TempDir(), "ticket")
	mentions(t, owner.Exits(2, "serve", "--invite-file", ticket).Stderr, "--p2p")
	lender.Exits(exitFailed, "health")
	lending := lender.Start("lend", "100MiB", "--p2p", testgateway.AnyPort, "--join-file", ticket)
	lender.OK("health")
	gateway := owner.Serve("--code", "1+1", "--p2p", testgateway.AnyPort, "--invite-file", ticket)
	awaitLender(t, owner)
	bucket, stored := gateway.NewBucket(bucketName), objects{"first": {Seed: 1, Size: mib}}
	stored.put(t, bucket)

	account := borrowerOf(t, lender)
	if account.Terms != "trusted" || account.UsedBytes < mib || account.Owner != strings.TrimSpace(owner.OK("id")) {
		t.Errorf("got %+v", account)
	}
	mentions(t, lender.OK("status"), "upload 50 MiB/s, download unlimited")
	mentions(t, lender.Exits(exitFailed, "lending", "evict", account.ID).Stderr, "is trusted")
	mentions(t, lender.Exits(exitFailed, "lending", "evict", "nobody").Stderr, "no account")
	mentions(t, lender.Exits(2, "lending", "set").Stderr, "nothing to change")
	mentions(t, lender.Exits(2, "lending", "set", "--upload", "10Mbps").Stderr, "bits")
	mentions(t, lender.Exits(2, "lending", "set", "--download", "1KB").Stderr, "at least 64KB")
	mentions(t, owner.Exits(exitFailed, "lending", "set", "--size", "1GB").Stderr, "no node is lending")

	mentions(t, lender.OK("lending", "set", "--size", "1KiB"), "trusted: free and for good")
	stored["second"] = testgateway.Content{Seed: 2, Size: 320 * kib}
	wantUnavailable(t, bucket.Put("second", stored["second"]), "full")
	owner.OK("audit", "--full")

	lender.OK("lending", "set", "--size", "100MiB", "--download", "128KiB")
	owner.OK("repair") // It ends the rest that a full backend is given.
	start := time.Now()
	must(t, bucket.Put("second", stored["second"]))
	if took := time.Since(start); took < time.Second {
		t.Errorf("the download limit let 320 KiB through in %v", took)
	}
	stored.check(t, bucket)
	lending.Kill()
	lender.Exits(exitFailed, "health")
}

func TestBarter(t *testing.T) {
	t.Parallel()
	flags := []string{"--code", "1+1", "--p2p", testgateway.AnyPort, "--lend", "1GiB"}
	honest, cheat := binary.NewHome(t, noCache), binary.NewHome(t, noCache)
	honestNode := honest.Serve(append(flags, "--allowance", "2MiB")...)
	cheatNode := cheat.Serve(append(flags, "--join", strings.TrimSpace(honest.OK("invite", "--barter")))...)
	awaitLender(t, honest)
	awaitLender(t, cheat)
	honestBucket, cheatBucket := honestNode.NewBucket(bucketName), cheatNode.NewBucket(bucketName)

	// A newcomer has the allowance, and more only once it gives.
	large := testgateway.Content{Seed: 1, Size: 2 * mib}
	wantUnavailable(t, cheatBucket.Put("large", large), "full")
	must(t, honestBucket.Put("first", testgateway.Content{Seed: 2, Size: mib}))
	if a := borrowerOf(t, honest); a.Terms != "barter" || a.GivenBytes < mib || a.CreditBytes != a.GivenBytes+2*mib {
		t.Fatalf("got %+v", a)
	}
	cheat.OK("repair") // It ends the rest that a full backend is given.
	must(t, cheatBucket.Put("large", large))
	mentions(t, honest.OK("status"), "barter: gives 1.0 MiB, may use 3.0 MiB; lease ends in 30 days")

	testgateway.Eventually(t, "the cheat to lose its credit", func() error {
		shards, err := filepath.Glob(filepath.Join(cheat.Dir, "lent", "*", "*", "data", "*", "*"))
		must(t, err)
		for _, shard := range shards {
			must(t, os.RemoveAll(shard))
		}
		honest.Run("audit")
		honest.Run("repair")
		if a := borrowerOf(t, honest); !a.FailsAudits || a.CreditBytes != 0 {
			return fmt.Errorf("its account is %+v", a)
		}
		return nil
	})
	wantUnavailable(t, cheatBucket.Put("more", testgateway.Content{Seed: 3, Size: 100 * kib}), "full")
	cheat.OK("audit", "--full")

	account := borrowerOf(t, honest)
	mentions(t, honest.OK("lending", "evict", account.ID), "evicting")
	if left := (testgateway.Folders{testgateway.Folder(filepath.Join(honest.Dir, "lent"))}).Files(t); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
	mentions(t, cheat.Exits(exitDegraded, "status").Stdout, "deleting this owner's blobs")
	must(t, cheatBucket.Check("large", large))
}
