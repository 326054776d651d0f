package admin

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

// A door is the admin address, as a machine elsewhere reaches it.
type door struct {
	fixture
	*Handler
	reader keys.Key
}

type knownNode struct {
	loneNode
	store *safe.Store
}

func (n knownNode) KnownStatus(ctx context.Context) (api.Status, error) {
	status, err := n.store.KnownStatus(ctx)
	return api.Status{Status: status}, err
}

func newDoor(t *testing.T) door {
	f := newFixture(t, safe.Unversioned)
	ring := keys.New(f.store, "ROOT", "secret")
	reader, err := ring.Create(t.Context(), keys.Key{Name: "reader"})
	must(t, err)
	return door{f, New(Options{
		Store: f.store, Keys: ring,
		Host: api.Host{
			Token: "token", Node: knownNode{store: f.store}, Addresses: api.Addresses{Admin: "http://0.0.0.0:9201"},
			Live: func() api.Live { return api.Live{Hosts: []string{"", "nas", "*.own.example"}} },
		},
	}), reader}
}

// send takes headers as "Name: value".
func (d door) send(method, target, body string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(d.Context(), method, "http://127.0.0.1:9201"+target, strings.NewReader(body))
	for _, header := range headers {
		switch name, value, _ := strings.Cut(header, ": "); name {
		case "Host":
			request.Host = value
		case "From":
			request.RemoteAddr = value
		default:
			request.Header.Set(name, value)
		}
	}
	answer := httptest.NewRecorder()
	d.ServeHTTP(answer, request)
	return answer
}

func (d door) want(status int, method, target, body string, headers ...string) string {
	d.Helper()
	answer := d.send(method, target, body, headers...)
	if answer.Code != status || answer.Header().Get("Set-Cookie") != "" {
		d.Errorf("%s %s %q: got %d %v %.200s, want %d", method, target, headers, answer.Code, answer.Header(), answer.Body, status)
	}
	return answer.Body.String()
}

func field(d door, text, name string) string {
	var fields map[string]string
	must(d.T, json.Unmarshal([]byte(text), &fields))
	return fields[name]
}

func basic(user, password string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

func (d door) logIn() string {
	return "Authorization: Bearer " + field(d, d.want(200, "POST", "/api/v1/session", `{"access_key": "ROOT", "secret_key": "secret"}`), "token")
}

func TestEveryRouteNeedsALogin(t *testing.T) {
	d := newDoor(t)
	ended := d.logIn()
	d.want(200, "DELETE", "/api/v1/session", "", ended)
	for _, r := range d.server.routes() {
		if line := r.method + " " + r.path; line == "POST /session" || line == "GET /openapi.yaml" {
			continue
		}
		for _, header := range []string{"From: 127.0.0.1:1", "Authorization: Bearer ", "Authorization: token", ended} {
			d.want(401, r.method, api.Root+r.path, "", header)
		}
		d.want(401, r.method, api.Root+r.path+"?pass=", "")
	}
	for _, header := range []string{d.logIn(), basic("ROOT", "secret"), "Authorization: Bearer token"} {
		d.want(200, "GET", "/api/v1/safes", "", header)
	}
	d.want(401, "GET", "/api/v1/safes", "", basic(d.reader.AccessKey, d.reader.SecretKey))
	d.want(401, "GET", "/api/v1/safes", "", basic("", ""))
	d.want(400, "POST", "/api/v1/gc?dryrun=true", "", d.logIn())
	d.want(400, "POST", "/api/v1/gc?grace=0;dry_run=true", "", d.logIn())

	onlyCommands, request := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/api/v1/safes", nil)
	request.SetBasicAuth("ROOT", "secret")
	if d.ForCommands().ServeHTTP(onlyCommands, request); onlyCommands.Code != http.StatusUnauthorized {
		t.Errorf("the commands' door answers a password with %d", onlyCommands.Code)
	}
}

func TestGuessingIsCutShortOnEveryWayIn(t *testing.T) {
	d := newDoor(t)
	for range 2 {
		d.want(401, "POST", "/api/v1/session", `{"access_key": "ROOT", "secret_key": "guess"}`)
		d.want(401, "GET", "/api/v1/id", "", basic("ROOT", "guess"))
	}
	d.want(401, "GET", "/metrics", "", basic("ROOT", "guess"))
	d.want(429, "POST", "/api/v1/session", `{"access_key": "ROOT", "secret_key": "secret"}`)
	d.want(429, "GET", "/api/v1/id", "", basic("ROOT", "secret"))

	link := field(d, d.want(200, "POST", "/api/v1/session/link", "", "Authorization: Bearer token"), "url")
	pass := `{"pass": "` + strings.TrimPrefix(link, "http://127.0.0.1:9201/#login=") + `"}`
	session := "Authorization: Bearer " + field(d, d.want(200, "POST", "/api/v1/session", pass), "token")
	d.want(401, "POST", "/api/v1/session", pass)
	d.want(403, "POST", "/api/v1/session/link", "", session)
}

func TestOtherSitesAreTurnedAway(t *testing.T) {
	d := newDoor(t)
	session := d.logIn()
	for host, status := range map[string]int{
		"localhost:1": 200, "[::1]:9201": 200, "NAS.": 200, "a.own.example": 200,
		"evil.example": 421, "127.0.0.1.evil.example": 421, "a.b.own.example": 421, "": 421,
	} {
		for _, path := range []string{"/", "/api/v1/id", "/metrics"} {
			d.want(status, "GET", path, "", "Host: "+host, session)
		}
		d.want(200, "GET", "/healthz", "", "Host: "+host)
	}
	for _, header := range []string{"Origin: http://127.0.0.1:8080", "Sec-Fetch-Site: same-site", "Origin: null"} {
		d.want(403, "POST", "/api/v1/session", `{"access_key": "ROOT", "secret_key": "secret"}`, header)
		d.want(403, "DELETE", "/api/v1/keys?name=reader", "", header, session)
	}
	if policy := d.send("GET", "/", "").Header().Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the page's policy is %q", policy)
	}
}

func TestAPassOpensOneDownloadOnce(t *testing.T) {
	d := newDoor(t)
	d.add("a.html", "<b>", 0)
	d.add("other", "no", 0)
	session := d.logIn()
	pass := func() string {
		return field(d, d.want(200, "POST", "/api/v1/passes?target="+url.QueryEscape("/content?ref=files/a.html"), "", session), "url")
	}
	once := pass()
	if got := d.send("GET", once, ""); got.Body.String() != "<b>" || got.Header().Get("Content-Disposition") != "attachment; filename=a.html" || got.Header().Get(contentType) != "application/octet-stream" {
		t.Errorf("got %v %q", got.Header(), got.Body)
	}
	d.want(401, "GET", once, "")
	d.want(401, "DELETE", pass(), "")
	d.want(401, "GET", strings.Replace(pass(), "a.html", "other", 1), "")
	d.want(400, "POST", "/api/v1/passes?target=/keys/root", "", session)
}

func TestMetricsAreOpenOnlyToThisMachine(t *testing.T) {
	d := newDoor(t)
	d.want(401, "GET", "/metrics", "")
	d.want(401, "GET", "/metrics", "", "From: 127.0.0.1:1", "X-Forwarded-For: 192.0.2.1")
	d.want(200, "GET", "/metrics", "", basic(d.reader.AccessKey, d.reader.SecretKey))
	text := d.want(200, "GET", "/metrics", "", "From: 127.0.0.1:1")
	for _, want := range []string{`p2cstore_backend_online{backend="disk"} 1`, `p2cstore_requests_total{code="401",door="admin",method="GET"} 2`} {
		if !strings.Contains(text, want) {
			t.Errorf("%s is missing from:\n%s", want, text)
		}
	}
}

func TestEventsEndWithTheirSession(t *testing.T) {
	d := newDoor(t)
	server := httptest.NewServer(d.Handler)
	defer server.Close()
	session := d.logIn()
	dial := func(origin string) (*websocket.Conn, error) {
		pass := field(d, d.want(200, "POST", "/api/v1/passes?target=/events", "", session), "url")
		socket, _, err := websocket.Dial(t.Context(), server.URL+pass, &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}}) //nolint:bodyclose // Dial does.
		return socket, err
	}
	if _, err := dial("http://127.0.0.1:1"); err == nil {
		t.Error("another origin was let in")
	}
	socket, err := dial(server.URL)
	must(t, err)
	var event Event
	d.Announce("first")
	if must(t, wsjson.Read(t.Context(), socket, &event)); event.Text != "first" {
		t.Errorf("got %+v", event)
	}
	d.want(200, "DELETE", "/api/v1/session", "", session)
	if d.Announce("second"); wsjson.Read(t.Context(), socket, &event) == nil {
		t.Errorf("got %+v after logging out", event)
	}
}
