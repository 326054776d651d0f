package web

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

// A hedged read gives up the gets that lose. HTTP/1.1 can cancel only by closing
// the connection, and a later call would pay for the handshakes of a new one. So
// a few small gets linger, and their answers are thrown away.
const (
	maxLingering  = 16
	maxLingerSize = 64 << 10
	lingerTime    = 2 * time.Second
)

type answer struct {
	response *http.Response
	err      error
}

// send is the base's RoundTrip, but lets a small get linger.
func (t *Transport) send(request *http.Request) (*http.Response, error) {
	caller := request.Context()
	if first, last, ranged := parseSpan(request.Header.Get("Range"), "bytes="); !ranged || last-first >= maxLingerSize || caller.Err() != nil {
		return t.base.RoundTrip(request)
	}
	ctx, drop := context.WithCancel(context.WithoutCancel(caller))
	answers, detached := make(chan answer, 1), request.Clone(ctx)
	go func() {
		response, err := t.base.RoundTrip(detached) //nolint:bodyclose // Its receiver closes it.
		answers <- answer{response, err}
	}()
	select {
	case a := <-answers:
		if a.err != nil {
			drop()
			return nil, a.err
		}
		a.response.Body = tiedBody{a.response.Body, context.AfterFunc(caller, drop)}
		return a.response, nil
	case <-caller.Done():
		go t.linger(answers, drop, errors.Is(context.Cause(caller), backends.ErrStalled))
		return nil, caller.Err()
	}
}

func (t *Transport) linger(answers <-chan answer, drop func(), hung bool) {
	defer drop()
	defer t.lingering.Add(-1)
	if t.lingering.Add(1) > maxLingering || hung {
		drop()
	}
	defer time.AfterFunc(t.lingerTime, drop).Stop()
	if a := <-answers; a.err == nil {
		_, _ = io.CopyN(io.Discard, a.response.Body, maxLingerSize)
		_ = a.response.Body.Close()
	}
}

// A tiedBody ends with its caller's context, until it is closed.
type tiedBody struct {
	io.ReadCloser
	untie func() bool
}

func (b tiedBody) Close() error {
	b.untie()
	return b.ReadCloser.Close()
}
