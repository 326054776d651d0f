package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

func TestOnlyASmallGetThatLostKeepsItsConnection(t *testing.T) {
	for _, c := range []struct {
		size  int
		cause error
		kept  bool
	}{{maxLingerSize, context.Canceled, true}, {maxLingerSize + 1, context.Canceled, false}, {1, backends.ErrStalled, false}} {
		ctx, giveUp := context.WithCancelCause(t.Context())
		returned, kept := make(chan struct{}), make(chan bool, 2)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			giveUp(c.cause)
			if <-returned; !c.kept {
				<-r.Context().Done()
				kept <- false
			}
			w.Header().Set("Content-Length", fmt.Sprint(c.size))
			_, _ = w.Write(make([]byte, c.size))
		}))
		ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{PutIdleConn: func(err error) { kept <- err == nil }})
		request := httptest.NewRequestWithContext(ctx, http.MethodGet, server.URL, nil)
		request.Header.Set("Range", fmt.Sprint("bytes=0-", c.size-1))
		transport := NewTransport()
		transport.lingerTime = time.Hour
		if _, err := transport.RoundTrip(request); !errors.Is(err, context.Canceled) && !errors.Is(err, c.cause) { //nolint:bodyclose // There is none.
			t.Errorf("%+v: got %v", c, err)
		}
		close(returned)
		select {
		case got := <-kept:
			if got != c.kept {
				t.Errorf("%+v: kept is %v", c, got)
			}
		case <-time.After(time.Minute):
			t.Errorf("%+v: the connection's fate is not as wanted", c)
		}
		_ = transport.Close()
		server.CloseClientConnections()
		server.Close()
	}
}
