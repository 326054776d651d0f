package s3

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// A client must send readQuantum bytes within its patience, and take
// writeQuantum within twice that. Only the time spent waiting for it counts.
const (
	readQuantum  = 32 << 10
	writeQuantum = 256 << 10
)

// lingerTime is how long a client that is still sending has to notice a refusal.
const lingerTime = 2 * time.Second

// pacedClient reads the body and writes the response under deadlines that move
// with progress. Errors from setting a deadline are dropped: they mean a closed
// connection, which the next read or write reports, or a writer without deadlines.
type pacedClient struct {
	http.ResponseWriter
	control  *http.ResponseController
	body     io.Reader
	patience time.Duration
	// multiplexed is HTTP/2, whose deadlines also strike between reads and writes.
	multiplexed bool

	waited   time.Duration
	received int
	readErr  error
	writeErr error
	refused  bool
}

func (c *pacedClient) begin(w http.ResponseWriter, r *http.Request, patience time.Duration) {
	*c = pacedClient{ResponseWriter: w, control: http.NewResponseController(w), body: r.Body, patience: patience, multiplexed: r.ProtoMajor > 1}
	switch {
	case r.ContentLength == 0:
		c.readErr = io.EOF
		// net/http sends no 100 for an empty body, and botocore then misreads its next response.
		if r.ProtoAtLeast(1, 1) && strings.EqualFold(r.Header.Get("Expect"), "100-continue") {
			c.allowWrite()
			w.WriteHeader(http.StatusContinue)
		}
	case !c.multiplexed:
		// net/http drains a body that we leave unread.
		_ = c.control.SetReadDeadline(time.Now().Add(patience))
	}
}

// end bounds the flush that follows the handler. After a refusal it goes on reading
// for a moment: a client whose write fails reports that, and not the answer.
func (c *pacedClient) end() {
	c.allowWrite()
	if c.refused && c.readErr == nil && !c.multiplexed && c.control.Flush() == nil && c.control.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, c.body)
	}
}

func (c *pacedClient) allowWrite() { _ = c.control.SetWriteDeadline(time.Now().Add(2 * c.patience)) }

func (c *pacedClient) Read(p []byte) (int, error) {
	if c.readErr != nil {
		return 0, c.readErr
	}
	start := time.Now()
	_ = c.control.SetReadDeadline(start.Add(c.patience - c.waited))
	n, err := c.body.Read(p)
	if c.multiplexed {
		_ = c.control.SetReadDeadline(time.Time{})
	}
	c.waited += time.Since(start)
	if c.received += n; c.received >= readQuantum {
		c.waited, c.received = 0, 0
	}
	switch {
	case err == nil:
	case errors.Is(err, io.EOF):
		c.readErr = io.EOF
	case errors.Is(err, os.ErrDeadlineExceeded):
		c.readErr = s3err.RequestTimeout
	default:
		c.readErr = s3err.IncompleteBody
	}
	return n, c.readErr
}

func (c *pacedClient) Write(p []byte) (int, error) {
	written := 0
	for written < len(p) && c.writeErr == nil {
		c.allowWrite()
		var n int
		n, c.writeErr = c.ResponseWriter.Write(p[written:min(len(p), written+writeQuantum)])
		written += n
	}
	if c.multiplexed {
		_ = c.control.SetWriteDeadline(time.Time{})
	}
	return written, c.writeErr
}

// send writes where a failure leaves nothing to do: the client is gone.
func (c *pacedClient) send(p []byte) { _, _ = c.Write(p) }

func (c *pacedClient) flush() { _ = c.control.Flush() }
