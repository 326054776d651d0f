package s3

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	rootAccessKey = "ROOTACCESSKEY"
	rootSecretKey = "root-secret-key"
)

// setup is what a test may change about its gateway.
type setup struct {
	Options
	tls, http2 bool
	patience   time.Duration
	rules      []safe.Rule
	memory     int64
	driver     backends.Backend // in place of the disk in memory
	location   string           // of that driver
	recoverOf  *gateway
}

// gateway is a server on loopback with the bucket bkt. As a caller it is root.
type gateway struct {
	caller
	handler *Handler
	server  *httptest.Server
	store   *safe.Store
	ring    *keys.Ring
	secret  safe.RecoveryKey
	disk    *rottingDisk
}

// rottingDisk flips a bit in all that it returns of a rotten blob.
type rottingDisk struct {
	*backendtest.Memory
	lastRead, rotten atomic.Pointer[string]
}

func (d *rottingDisk) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	err := d.Memory.Get(ctx, name, offset, dst)
	d.lastRead.Store(&name)
	if rotten := d.rotten.Load(); rotten != nil && *rotten == name && len(dst) > 0 {
		dst[0] ^= 1
	}
	return err
}

func start(t testing.TB) *gateway { return startWith(t, setup{}) }

func startWith(t testing.TB, s setup) *gateway {
	t.Helper()
	g := &gateway{secret: safe.NewRecoveryKey(), disk: &rottingDisk{Memory: backendtest.NewMemory()}}
	if s.recoverOf != nil {
		g.secret, g.disk = s.recoverOf.secret, s.recoverOf.disk
	}
	var err error
	g.store, err = safe.Open(t.Context(), safe.Options{Dir: t.TempDir(), Key: g.secret, Recover: s.recoverOf != nil, Rules: s.rules, Memory: s.memory})
	must(t, err)
	t.Cleanup(g.stop)
	g.store.Attach(replica.BackendSpec{Name: "disk", Kind: "local", Location: cmp.Or(s.location, "memory"), Driver: cmp.Or[backends.Backend](s.driver, g.disk)})
	must(t, g.store.Sync(t.Context()))

	g.ring = keys.New(g.store, rootAccessKey, rootSecretKey)
	g.handler = New(g.store, g.ring, s.Options)
	if s.patience != 0 {
		g.handler.patience = s.patience
	}
	g.server = httptest.NewUnstartedServer(g.handler)
	if g.server.EnableHTTP2 = s.http2; s.tls || s.http2 {
		g.server.StartTLS()
	} else {
		g.server.Start()
	}
	g.server.Client().Transport.(*http.Transport).DisableCompression = true
	g.server.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	g.caller = caller{t: t, server: g.server, key: keys.Key{AccessKey: rootAccessKey, SecretKey: rootSecretKey}}
	if s.recoverOf == nil {
		g.ok("PUT /bkt", "")
	}
	return g
}

func (g *gateway) stop() {
	if g.server != nil {
		g.server.Close()
	}
	if g.store != nil {
		must(g.t, g.store.Close())
		g.store = nil
	}
}

// eachTransport runs test against a gateway over HTTP, HTTPS and HTTP/2.
func eachTransport(t *testing.T, base setup, test func(*testing.T, *gateway)) {
	for _, name := range []string{"http", "https", "h2"} {
		t.Run(name, func(t *testing.T) {
			s := base
			s.tls, s.http2 = name == "https", name == "h2"
			test(t, startWith(t, s))
		})
	}
}

func (g *gateway) withKey(key keys.Key) caller {
	key, err := g.ring.Create(g.t.Context(), key)
	must(g.t, err)
	return caller{g.t, g.server, key}
}

func (g *gateway) account(name string) caller { return g.withKey(keys.Key{Name: name, Account: true}) }

func (g *gateway) anonymous() caller { return caller{t: g.t, server: g.server} }

func (g *gateway) setVersioning(status string) {
	g.ok("PUT /bkt?versioning", "<VersioningConfiguration><Status>"+status+"</Status></VersioningConfiguration>")
}

func (g *gateway) setPolicy(statements ...string) {
	g.t.Helper()
	g.ok("PUT /bkt?policy", `{"Version":"2012-10-17","Statement":[`+strings.Join(statements, ",")+`]}`)
}

// statement is a policy statement for everyone on a resource under bkt.
func statement(effect, action, resource, condition string) string {
	return `{"Effect":"` + effect + `","Principal":"*","Action":"` + action + `","Resource":"arn:aws:s3:::bkt` + resource + `","Condition":{` + condition + `}}`
}

// caller sends raw requests. A line is a method and a target; headers are "Name: value".
type caller struct {
	t      testing.TB
	server *httptest.Server
	key    keys.Key
}

func (c caller) credentials() aws.Credentials {
	return aws.Credentials{AccessKeyID: c.key.AccessKey, SecretAccessKey: c.key.SecretKey}
}

func (c caller) request(line, body string, headers ...string) *http.Request {
	c.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(c.t.Context(), method, c.server.URL+target, strings.NewReader(body))
	must(c.t, err)
	if c.key.AccessKey != "" {
		sum := sha256.Sum256([]byte(body))
		r.Header.Set(auth.PayloadHeader, hex.EncodeToString(sum[:]))
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Set(name, value)
		}
	}
	c.sign(r)
	return r
}

func (c caller) sign(r *http.Request) {
	if c.key.AccessKey != "" {
		signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
		must(c.t, signer.SignHTTP(c.t.Context(), c.credentials(), r, r.Header.Get(auth.PayloadHeader), "s3", "auto", time.Now()))
	}
}

func (c caller) send(r *http.Request) response {
	c.t.Helper()
	answer, err := c.server.Client().Do(r)
	must(c.t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	must(c.t, err)
	return response{c.t, r.Method + " " + r.URL.RequestURI(), answer.StatusCode, answer.Header, string(body)}
}

func (c caller) do(line, body string, headers ...string) response {
	c.t.Helper()
	return c.send(c.request(line, body, headers...))
}

func (c caller) ok(line, body string, headers ...string) response {
	c.t.Helper()
	return c.do(line, body, headers...).ok()
}

func (c caller) fails(code s3err.Code, line, body string, headers ...string) response {
	c.t.Helper()
	return c.do(line, body, headers...).fails(code)
}

func (c caller) denied(line, body string, headers ...string) {
	c.t.Helper()
	c.fails(s3err.AccessDenied, line, body, headers...)
}

// holds checks the content of an object.
func (c caller) holds(target, want string, headers ...string) response {
	c.t.Helper()
	got := c.ok("GET "+target, "", headers...)
	if got.body != want {
		c.t.Fatalf("%s holds %.60q (%d bytes), want %.60q (%d bytes)", target, got.body, len(got.body), want, len(want))
	}
	return got
}

type response struct {
	t      testing.TB
	line   string
	status int
	header http.Header
	body   string
}

func (r response) ok() response {
	r.t.Helper()
	if r.status/100 != 2 {
		r.t.Fatalf("%.200s: %d %s", r.line, r.status, r.body)
	}
	return r
}

func (r response) fails(code s3err.Code) response {
	r.t.Helper()
	bodiless := strings.HasPrefix(r.line, "HEAD") || code == s3err.NotModified
	if r.status != code.Status() || !bodiless && r.first("Code") != code.Name() {
		r.t.Fatalf("%.200s: want %s, got %d %.400s", r.line, code.Name(), r.status, r.body)
	}
	return r
}

// has checks headers, given as "Name: value"; no value means that it is absent.
func (r response) has(headers ...string) response {
	r.t.Helper()
	for _, header := range headers {
		name, want, _ := strings.Cut(header, ": ")
		if got := r.header.Values(name); strings.Join(got, ",") != want || want == "" && got != nil {
			r.t.Fatalf("%s: %s is %q, want %q", r.line, name, got, want)
		}
	}
	return r
}

// lists checks the text of all elements of a name.
func (r response) lists(element string, want ...string) response {
	r.t.Helper()
	if got := r.all(element); !reflect.DeepEqual(got, want) {
		r.t.Fatalf("%s: %s is %q, want %q in %.2000s", r.line, element, got, want, r.body)
	}
	return r
}

func (r response) all(element string) []string {
	var texts []string
	for _, match := range regexp.MustCompile("<"+element+"(?: [^>]*)?>([^<]*)<").FindAllStringSubmatch(r.body, -1) {
		texts = append(texts, html.UnescapeString(match[1]))
	}
	return texts
}

func (r response) first(element string) string { return append(r.all(element), "")[0] }

func (r response) version() string { return r.header.Get("X-Amz-Version-Id") }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func content(seed byte, size int) string { return string(backendtest.Bytes(seed, size)) }

func rawSum(algorithm checksum.Algorithm, data string) []byte {
	h := algorithm.New()
	h.Write([]byte(data))
	return h.Sum(nil)
}

func b64(data []byte) string { return base64.StdEncoding.EncodeToString(data) }

func sumHeader(algorithm checksum.Algorithm, data string) string {
	return algorithm.Header() + ": " + b64(rawSum(algorithm, data))
}

func tagging(key, value string) string {
	return "<Tagging><TagSet><Tag><Key>" + key + "</Key><Value>" + value + "</Value></Tag></TagSet></Tagging>"
}

// large skips a test that moves many megabytes.
func large(t *testing.T) {
	if testing.Short() {
		t.Skip("moves a lot of data")
	}
}
