package s3

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func TestAClientThatSendsAllBeforeItReadsHearsTheRefusal(t *testing.T) {
	const size = 16 << 20 // More than the sockets hold.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		r := &request{http: req, ctx: req.Context(), Handler: &Handler{logger: slog.New(slog.DiscardHandler)}}
		r.client.begin(w, req, defaultPatience)
		defer r.client.end()
		_, _ = r.client.Read(make([]byte, 1))
		r.fail(s3err.ServiceUnavailable)
	}))
	defer server.Close()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprintf(conn, "PUT /bucket/key HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", size)
	if _, err := conn.Write(make([]byte, size)); err != nil {
		t.Fatal(err)
	}
	answers := bufio.NewReader(conn)
	for _, want := range []int{http.StatusContinue, http.StatusServiceUnavailable} {
		answer, err := http.ReadResponse(answers, nil)
		if err != nil || answer.StatusCode != want {
			t.Fatalf("got %+v, %v; want %d", answer, err, want)
		}
		if _, err := io.Copy(io.Discard, answer.Body); errors.Join(err, answer.Body.Close()) != nil {
			t.Fatal(err)
		}
	}
}
