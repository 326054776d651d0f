package s3

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/xml"
	"errors"
	"fmt"
	"hash"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// putWithTrailer sends data as one unsigned chunk, with no Content-Length.
func (c caller) putWithTrailer(data string, length int, trailer string) response {
	r := c.request("PUT /bkt/k", "", auth.PayloadHeader+": "+unsignedChunksTrailer, "X-Amz-Trailer: x-amz-checksum-crc32",
		"Content-Encoding: aws-chunked", fmt.Sprint("X-Amz-Decoded-Content-Length: ", length))
	r.Body, r.ContentLength = io.NopCloser(strings.NewReader(fmt.Sprintf("%x\r\n%s\r\n0\r\n%s\r\n\r\n", len(data), data, trailer))), -1
	return c.send(r)
}

func TestUnsignedChunksWithATrailer(t *testing.T) {
	eachTransport(t, setup{}, func(_ *testing.T, g *gateway) {
		right := sumHeader(checksum.CRC32, "hello")
		g.putWithTrailer("hullo", 5, right).fails(s3err.BadDigest)
		g.putWithTrailer("hello", 5, "").fails(s3err.MalformedTrailerError)
		g.putWithTrailer("hello", 4, right).fails(s3err.IncompleteBody)
		g.putWithTrailer("hello", 6, right).fails(s3err.IncompleteBody)
		g.putWithTrailer("hello", 0, right).fails(s3err.IncompleteBody)
		g.fails(s3err.InvalidRequest, "PUT /bkt/k", "1\r\nx\r\n0\r\n\r\n", decodedLengthHeader+": 1")
		g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
		g.putWithTrailer("hello", 5, right).ok().has(right)
		g.holds("/bkt/k", "hello").has("Content-Encoding")
	})
}

func TestOneHugeChunk(t *testing.T) {
	large(t)
	g, data := startWith(t, setup{tls: true}), content(1, 17<<20)
	g.putWithTrailer(data, len(data), sumHeader(checksum.CRC32, data)).ok()
	g.holds("/bkt/k", data)
}

type closableHash struct{ hash.Hash }

func (closableHash) Close() {}

func TestSignedChunks(t *testing.T) {
	g, data := start(t), strings.Repeat("a", 150_000)
	for _, withTrailer := range []bool{false, true} {
		put := func(change func(string) string) response {
			r := g.anonymous().request("PUT /bkt/k", data)
			if withTrailer {
				r.Trailer = http.Header{"x-amz-checksum-crc32c": {b64(rawSum(checksum.CRC32C, data))}}
			}
			r = signer.StreamingSignV4(r, rootAccessKey, rootSecretKey, "", "auto", int64(len(data)), time.Now().UTC(), closableHash{sha256.New()})
			framed, err := io.ReadAll(r.Body)
			must(t, err)
			changed := change(string(framed))
			r.Body, r.ContentLength, r.Trailer, r.TransferEncoding = io.NopCloser(strings.NewReader(changed)), int64(len(changed)), nil, nil
			return g.send(r)
		}
		put(func(s string) string { return s[:100_000] + "b" + s[100_001:] }).fails(s3err.SignatureDoesNotMatch)
		put(func(s string) string { // the last signature: of the empty chunk, or of the trailer
			at := strings.LastIndex(s, "signature") + len("signature=")
			return s[:at] + "x" + s[at+1:]
		}).fails(s3err.SignatureDoesNotMatch)
		put(func(s string) string { return s[:strings.LastIndex(s, "0;chunk")] }).fails(s3err.IncompleteBody)
		g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
		put(func(s string) string { return s }).ok()
		g.holds("/bkt/k", data)
		g.ok("DELETE /bkt/k", "")
	}
}

// wire is a connection on which a test writes requests by hand.
type wire struct {
	t testing.TB
	*net.TCPConn
	answers *bufio.Reader
}

func (g *gateway) dial() wire {
	connection, err := new(net.Dialer).DialContext(g.t.Context(), "tcp", g.server.Listener.Addr().String())
	must(g.t, err)
	g.t.Cleanup(func() { connection.Close() })
	must(g.t, connection.SetDeadline(time.Now().Add(time.Minute)))
	return wire{g.t, connection.(*net.TCPConn), bufio.NewReader(connection)}
}

func (w wire) head(r *http.Request, extra string) {
	var text bytes.Buffer
	must(w.t, r.Header.Write(&text))
	_, err := fmt.Fprintf(w, "%s %s HTTP/1.1\r\nHost: %s\r\n%s%s\r\n", r.Method, r.URL.RequestURI(), r.Host, &text, extra)
	must(w.t, err)
}

func (w wire) answer() response {
	w.t.Helper()
	answer, err := http.ReadResponse(w.answers, nil)
	must(w.t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	must(w.t, err)
	return response{w.t, "by hand", answer.StatusCode, answer.Header, string(body)}
}

const unsignedPayload = auth.PayloadHeader + ": " + auth.UnsignedPayload

func TestExpectContinue(t *testing.T) {
	g := start(t)
	w := g.dial()
	for _, body := range []string{"", "second"} {
		w.head(g.request("PUT /bkt/k", body), fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue\r\n", len(body)))
		same(t, w.answer().status, http.StatusContinue)
		fmt.Fprint(w, body)
		w.answer().ok()
	}
	g.holds("/bkt/k", "second")
}

func TestBadLengthsStoreNothing(t *testing.T) {
	g := start(t)
	for extra, want := range map[string]s3err.Code{
		"":                       s3err.MissingContentLength,
		"Content-Length: 10\r\n": s3err.IncompleteBody,
		fmt.Sprintf("Content-Length: %d\r\n", int64(maxPutSize+1)): s3err.EntityTooLarge,
		"Transfer-Encoding: chunked\r\n":                           s3err.IncompleteBody,
	} {
		w := g.dial()
		w.head(g.request("PUT /bkt/k", "", unsignedPayload), extra)
		if want == s3err.IncompleteBody {
			fmt.Fprint(w, "1\r\nx\r\n")
			must(t, w.CloseWrite())
		}
		w.answer().fails(want)
	}
	g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
	g.fails(s3err.MaxMessageLengthExceeded, "PUT /bkt?cors", strings.Repeat(" ", smallDocument+1))
}

// trickle never ends, and sends a byte at a time.
type trickle struct{ ticks <-chan time.Time }

func (r trickle) Read(p []byte) (int, error) {
	<-r.ticks
	return copy(p, "x"), nil
}

func TestASlowSenderTimesOut(t *testing.T) {
	eachTransport(t, setup{patience: 300 * time.Millisecond}, func(_ *testing.T, g *gateway) {
		r := g.request("PUT /bkt/k", "", unsignedPayload)
		r.Body, r.ContentLength = io.NopCloser(trickle{time.Tick(10 * time.Millisecond)}), -1
		g.send(r).fails(s3err.RequestTimeout)
		g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
	})
}

func TestAReaderThatStopsLosesItsPlace(t *testing.T) {
	large(t)
	g, data := startWith(t, setup{Options: Options{MaxRequests: 2}, patience: time.Second}), content(1, 32<<20)
	g.ok("PUT /bkt/k", data)
	w := g.dial()
	w.head(g.request("GET /bkt/k", ""), "")
	answer, err := http.ReadResponse(w.answers, nil)
	must(t, err)
	defer answer.Body.Close()
	for free, deadline := 0, time.Now().Add(time.Minute); free < 2; time.Sleep(10 * time.Millisecond) { // all places are free only once the GET has been dropped
		if g.handler.requests.Enter() {
			free++
		} else if time.Now().After(deadline) {
			t.Fatal("the GET still holds its place")
		}
	}
	if _, err := io.Copy(io.Discard, answer.Body); err == nil {
		t.Fatal("the cut body ended cleanly")
	}
}

func TestPastTheLimitTheAnswerIsSlowDown(t *testing.T) {
	g := startWith(t, setup{Options: Options{MaxRequests: 1}})
	w := g.dial()
	w.head(g.request("PUT /bkt/k", "x"), "Content-Length: 1\r\nExpect: 100-continue\r\n")
	same(t, w.answer().status, http.StatusContinue)
	g.fails(s3err.SlowDown, "GET /bkt", "")
	fmt.Fprint(w, "x")
	w.answer().ok()
	g.holds("/bkt/k", "x")
}

func TestGuestsCannotKeepAnOwnersDocumentWaiting(t *testing.T) {
	g := start(t)
	list := "<Delete>" + strings.Repeat(" ", smallDocument) + "<Object><Key>k</Key></Object></Delete>"
	ann := g.account("ann")
	for range rootDocuments + 1 { // a place is given back
		g.ok("POST /bkt?delete", list)
	}
	for range guestDocuments {
		w := g.dial()
		w.head(ann.request("POST /bkt?delete", list), fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue\r\n", len(list)))
		same(t, w.answer().status, http.StatusContinue)
	}
	same(t, len(g.handler.guestDocuments), guestDocuments)
	ann.ok("PUT /anns", "")
	for range ownerDocuments {
		w := g.dial()
		w.head(ann.request("POST /anns?delete", list), fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue\r\n", len(list)))
		same(t, w.answer().status, http.StatusContinue)
	}
	g.withKey(keys.Key{Name: "reader", ReadOnly: true}).denied("POST /bkt?delete", list)
	g.ok("POST /bkt?delete", list).lists("Key", "k")
}

func TestABodyLongerThanItsLengthEndsTheConnection(t *testing.T) {
	g := start(t)
	w := g.dial()
	w.head(g.request("PUT /bkt/k", "ab", sumHeader(checksum.CRC32, "abc")), "Content-Length: 2\r\n")
	fmt.Fprint(w, "abc")
	w.answer().fails(s3err.BadDigest)
	if _, err := w.answers.ReadByte(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection stayed open: %v", err)
	}
}

// flushSignal tells when a response has been flushed.
type flushSignal struct {
	*httptest.ResponseRecorder
	flushed chan struct{}
}

func (f flushSignal) Flush() {
	select {
	case f.flushed <- struct{}{}:
	default:
	}
}

func TestLongWorkKeepsTheClientWaiting(t *testing.T) {
	g := startWith(t, setup{})
	recorder := flushSignal{httptest.NewRecorder(), make(chan struct{}, 1)}
	r := &request{Handler: &Handler{patience: time.Millisecond, logger: g.handler.logger}, http: g.request("PUT /bkt/k", ""), ctx: t.Context()}
	r.client.begin(recorder, r.http, time.Minute)
	r.fail(r.whileWorking(func() error {
		<-recorder.flushed
		return s3err.ServiceUnavailable
	}))
	var got errorDocument
	must(t, xml.Unmarshal(recorder.Body.Bytes(), &got))
	if recorder.Code != http.StatusOK || got.Code != "ServiceUnavailable" || !strings.HasPrefix(recorder.Body.String(), xml.Header+" ") {
		t.Fatalf("got %d %s", recorder.Code, recorder.Body)
	}
}

func TestVirtualHosts(t *testing.T) {
	g := startWith(t, setup{Options: Options{Domain: "S3.example.test"}})
	g.ok("PUT /d/k", "x", "Host: bkt.localhost:9000")
	g.holds("/d/k", "x", "Host: BKT.s3.example.test")
	g.holds("/bkt/d/k", "x", "Host: s3.example.test")
	g.holds("/bkt/d/k", "x", "Host: notlocalhost")
	g.ok("GET /", "", "Host: bkt.s3.example.test.").lists("Key", "d/k")
}
