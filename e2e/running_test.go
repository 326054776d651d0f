package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// callAdmin uses the root key, and demands a status.
func callAdmin(t *testing.T, gateway *testgateway.Node, want int, method, path, body string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, gateway.Admin+path, strings.NewReader(body))
	must(t, err)
	request.SetBasicAuth(testgateway.AccessKey, testgateway.SecretKey)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if must(t, err); response.StatusCode != want {
		t.Fatalf("%s %s %s: %s %s", method, path, body, response.Status, answer)
	}
	return string(answer)
}

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// reload saves a config file, sends SIGHUP, and waits for one more line that says outcome.
func reload(t *testing.T, home *testgateway.Home, gateway *testgateway.Node, config, outcome string) {
	t.Helper()
	before := strings.Count(gateway.Log(), outcome)
	must(t, os.WriteFile(home.ConfigFile, []byte(config), 0o600))
	gateway.HangUp()
	testgateway.Eventually(t, outcome, func() error {
		if log := gateway.Log(); strings.Count(log, outcome) == before {
			return fmt.Errorf("the log has:\n%s", log)
		}
		return nil
	})
}

func TestAPatchTakesEffectAndKeepsTheFilesComments(t *testing.T) {
	t.Parallel()
	folders := testgateway.NewFolders(t.TempDir(), 2)
	config := "# For the flat.\r\n\r\n[care]\r\ncollect_grace = '1d' # a day is plenty\r\n\r\n" + strings.ReplaceAll(folders.TOML(), "\n", "\r\n")
	home := binary.NewHome(t, config)
	gateway := home.Serve("--admin", testgateway.AnyPort, "--p2p", testgateway.AnyPort, "--lend", "1GB")
	bucket := gateway.NewBucket(bucketName)
	must(t, bucket.Put("gone", testgateway.Content{Size: mib}))
	must(t, bucket.Delete("gone"))

	for body, reason := range map[string]string{
		`{"lend": "2GB", "care": {"collect_grace": "soon"}}`: "care.collect_grace: \\\"soon\\\" is not a duration", `{"care.colect_grace": 0}`: "did you mean",
		`{"code": "1+0"}`: "cannot be changed", `{"lend": "1\ncode = '1+0'"}`: "not a size", `{"lend": null}`: "text or a number", `[]`: "JSON object", `{}`: "nothing",
		`{"lend": "2000PB"}`: "at most", `{"lend": 1, "LEND": 2}`: "twice", `{"webhook": "ftp://hunter2"}`: "must be an https",
	} {
		mentions(t, callAdmin(t, gateway, http.StatusBadRequest, http.MethodPatch, "/api/v1/config", body), reason)
	}
	if readText(t, home.ConfigFile) != config {
		t.Fatalf("a refused patch changed the file to %q", readText(t, home.ConfigFile))
	}

	answer := callAdmin(t, gateway, http.StatusOK, http.MethodPatch, "/api/v1/config", `{"lend": "2GB", "max_requests": 1, "care": {"collect_grace": 0}}`)
	mentions(t, answer, "a flag sets lend back to 1GB")
	mentions(t, home.OK("status", "--json"), `"limit_bytes": 2000000000`)
	want := strings.NewReplacer("'1d'", "0", "[care]", "lend = \"2GB\"\r\nmax_requests = 1\r\n\r\n[care]").Replace(config)
	if got := readText(t, home.ConfigFile); got != want {
		t.Errorf("the file is now %q, want %q", got, want)
	}
	if ask[collected](t, home, 0, "gc"); len(blobs(t, "data", folders...)) > 0 {
		t.Error("the old grace period still holds")
	}

	body, feed := io.Pipe()
	slow := make(chan error, 1)
	go func() { slow <- bucket.PutFrom("slow", body, 2) }()
	testgateway.Eventually(t, "the upload to take the one place", func() error {
		if metrics := callAdmin(t, gateway, http.StatusOK, http.MethodGet, "/metrics", ""); !strings.Contains(metrics, `in_progress{door="s3"} 1`) {
			return fmt.Errorf("the metrics are:\n%s", metrics)
		}
		return nil
	})
	_, err := bucket.Head("slow")
	wantUnavailable(t, err, "")
	home.OK("config", "set", "max_requests=8")
	must(t, bucket.Put("beside", testgateway.Content{Size: 1}))
	_, err = feed.Write([]byte("ok"))
	must(t, err)
	must(t, feed.Close())
	must(t, <-slow)
}

func TestAHangUpReloadsAllOrNothing(t *testing.T) {
	t.Parallel()
	folders, first, second := testgateway.NewFolders(t.TempDir(), 3), selfSigned(t), selfSigned(t)
	dir := first.write(t)
	secure := fmt.Sprintf("tls_cert = %q\ntls_key = %q\n", filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))
	home := binary.NewHome(t, secure+folders[:2].TOML())
	gateway := home.Serve("--admin", testgateway.AnyPort)
	content := testgateway.Content{Seed: 1, Size: 100 * kib}.Bytes()
	home.WithInput(content).OK("add", "-", "--name", "kept")
	wantCertificate := func(of tree) {
		t.Helper()
		trusted := x509.NewCertPool()
		trusted.AppendCertsFromPEM(of["cert.pem"])
		for _, url := range []string{gateway.S3, gateway.Admin} {
			connection, err := (&tls.Dialer{Config: &tls.Config{RootCAs: trusted}}).DialContext(t.Context(), "tcp", strings.TrimPrefix(url, "https://"))
			must(t, err)
			must(t, connection.Close())
		}
	}
	wantBackends := func(count int) {
		t.Helper()
		if now := ask[status](t, home, 0, "status"); len(now.Backends) != count {
			t.Fatalf("the backends are %+v", now.Backends)
		}
	}

	const refused = "old ones stay in force"
	wider := secure + "memory = '100MiB'\n" + folders.TOML() + "domain = 'attic'\n[[policy]]\nname = 'copies'\nplace = [{code = '1+2'}]\n"
	must(t, os.WriteFile(filepath.Join(dir, "cert.pem"), second["cert.pem"], 0o600))
	reload(t, home, gateway, wider, refused) // The key is still the old one.
	must(t, os.WriteFile(filepath.Join(dir, "key.pem"), second["key.pem"], 0o600))
	reload(t, home, gateway, wider+"passwort = 'hunter2'", refused)
	wantCertificate(first)
	wantBackends(2)
	mentions(t, home.Exits(exitDegraded, "doctor").Stdout, "policy.passwort: unknown key")

	reload(t, home, gateway, wider, "were reloaded")
	wantCertificate(second)
	home.OK("repair")
	wantBackends(3)
	mentions(t, home.OK("status"), "the change to memory takes effect at the next start")
	if layout := ask[details](t, home, 0, "stat", "files/kept").Segments[0].Layouts[0]; layout.Code != "1+2" {
		t.Errorf("the file still lies as %+v", layout)
	}

	must(t, os.Rename(string(folders[0]), string(folders[0])+"-moved"))
	reload(t, home, gateway, strings.NewReplacer(`/a"`, `/a-moved"`, "attic", "cellar").Replace(wider), "were reloaded")
	awaitHealth(t, home)
	wantBackends(3)
	mentions(t, home.OK("backend", "ls", "--json"), "cellar")
	if home.OK("get", "files/kept") != string(content) || strings.Contains(gateway.Log(), "hunter2") {
		t.Errorf("the file is wrong, or the log has a secret:\n%s", gateway.Log())
	}
	gateway.Stop()
}

func TestTroubleReachesTheWebhookTheMetricsAndTheLog(t *testing.T) {
	t.Parallel()
	type alert struct {
		Event, Text string
		Offline     []string
	}
	alerts, calls := make(chan alert, 16), new(atomic.Int32)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var got alert
		if calls.Add(1) == 1 || json.NewDecoder(r.Body).Decode(&got) != nil {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(http.StatusNoContent)
		alerts <- got
	}))
	t.Cleanup(hook.Close)
	await := func(event string, offline int) {
		t.Helper()
		select {
		case got := <-alerts:
			if got.Event != event || len(got.Offline) != offline || got.Text == "" {
				t.Fatalf("got %+v, want %s", got, event)
			}
		case <-time.After(testgateway.Patience):
			t.Fatalf("the webhook heard nothing of %s", event)
		}
	}
	folders := testgateway.NewFolders(t.TempDir(), 3)
	home := binary.NewHome(t, fmt.Sprintf("webhook = '%s/hunter2'\n", hook.URL)+noCache+folders.TOML())
	gateway := home.Serve("--admin", testgateway.AnyPort, "--log-json")
	bucket, content := gateway.NewBucket(bucketName), testgateway.Content{Size: mib}
	must(t, bucket.Put("precious", content))
	home.OK("audit")

	plugFirst := unplug(t, folders[0])
	await("degraded", 1)
	plugSecond := unplug(t, folders[1])
	await("lost", 2)

	metrics := callAdmin(t, gateway, http.StatusOK, http.MethodGet, "/metrics", "")
	for _, want := range []string{`p2cstore_segments{state="lost"} 1`, `p2cstore_backend_online{backend="a"} 0`, "p2cstore_writable 0", `p2cstore_received_bytes_total{door="s3"} 1.04`} {
		mentions(t, metrics, want)
	}
	for _, name := range regexp.MustCompile(`p2cstore_\w+`).FindAllString(readText(t, "../examples/prometheus/alerts.yml")+readText(t, "../docs/monitoring.md"), -1) {
		if !strings.HasPrefix(name, "p2cstore_lending") {
			mentions(t, metrics, "# TYPE "+name+" ")
		}
	}
	err := bucket.Check("precious", content)
	if id := regexp.MustCompile(`RequestID: (\w+)`).FindStringSubmatch(fmt.Sprint(err)); id == nil {
		t.Errorf("reading a lost file gave %v", err)
	} else {
		mentions(t, gateway.Log(), `"request":"`+id[1]+`"`)
	}

	plugFirst()
	plugSecond()
	await("healthy", 0)
	if log := gateway.Log(); strings.Contains(log, "hunter2") || !strings.Contains(log, "webhook was not reached") {
		t.Errorf("the log is:\n%s", log)
	}
}
