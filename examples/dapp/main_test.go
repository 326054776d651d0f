package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// patient tells a hang from a slow machine.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// serve starts the binary that `make build` has made.
func serve(ctx context.Context, t *testing.T) account {
	root := account{accessKey: "university", secretKey: "not-much-of-a-secret"}
	gateway := exec.CommandContext(ctx, cmp.Or(os.Getenv("P2CSTORE_TEST_BINARY"), "../../bin/p2cstore"),
		"serve", "--json", "--home", t.TempDir(), "--s3", "off", "--admin", "off", "--content", "127.0.0.1:0")
	gateway.Env = []string{"P2CSTORE_ACCESS_KEY=" + root.accessKey, "P2CSTORE_SECRET_KEY=" + root.secretKey}
	gateway.Stderr = t.Output()
	stdout, err := gateway.StdoutPipe()
	must(t, err)
	must(t, gateway.Start())
	t.Cleanup(func() { _ = gateway.Wait() }) // The end of the test's context has killed it.
	var started struct{ Content string }
	must(t, json.NewDecoder(stdout).Decode(&started))
	root.url = started.Content
	return root
}

func TestTheStory(t *testing.T) {
	ctx := patient(t)
	var told strings.Builder
	must(t, run(ctx, serve(ctx, t), &told))
	for _, want := range []string{"bafkrei", certificate, errTampered.Error(), errNotRegistered.Error()} {
		if !strings.Contains(told.String(), want) {
			t.Errorf("%q is not in:\n%s", want, &told)
		}
	}
}

func TestAGatewayThatLiesIsFoundOut(t *testing.T) {
	ctx := patient(t)
	liar := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, strings.Replace(certificate, "15", "20", 1))
	}))
	defer liar.Close()
	registry, err := deploy(ctx)
	must(t, err)
	defer registry.chain.Close()
	must(t, registry.anchor(ctx, serial, sha256.Sum256([]byte(certificate))))
	if _, err := (employer{registry, registry.issuer.From, liar.URL}).obtain(ctx, serial); !errors.Is(err, errTampered) {
		t.Fatalf("got %v, want %v", err, errTampered)
	}
}
