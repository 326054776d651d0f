// Package wire encodes what docs/protocol.md describes: frames, messages,
// certificates and peer lists.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/fxamacker/cbor/v2"
	pool "github.com/libp2p/go-buffer-pool"
)

// Protocol names the protocol and its version.
const Protocol = "/p2cstore/store/1"

const (
	// MaxData is the most bytes in a data frame. A body of up to this size follows
	// its request at once; a larger one waits for FrameProceed.
	MaxData = 64 << 10
	// MaxEntries is the most blobs in one frame of a listing.
	MaxEntries = 256

	maxMessage = 8 << 10
	headerSize = 5
)

// ErrMalformed means that the other side broke the protocol.
var ErrMalformed = errors.New("malformed message")

// A Kind says what a frame holds.
type Kind byte

// The kinds of frame.
const (
	FrameRequest Kind = iota + 1 // a Request
	FrameReply                   // a Reply, which ends the call
	FrameData                    // part of a body
	FrameEntries                 // a list of Entry
	FrameProceed                 // nothing: send the body now
	FrameAlive                   // nothing: still here
	FrameMoved                   // nothing: still here, and bytes have moved
)

// A Frame is a header that was read. Its payload comes next.
type Frame struct {
	Kind Kind
	Size int
}

// ReadFrame reads a header, and refuses a size that its kind does not allow.
func ReadFrame(r io.Reader) (Frame, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return Frame{}, err
	}
	kind, size := Kind(header[0]), binary.BigEndian.Uint32(header[1:])
	var least, most uint32
	switch kind {
	case FrameRequest, FrameReply:
		least, most = 1, maxMessage
	case FrameData, FrameEntries:
		least, most = 1, MaxData
	case FrameProceed, FrameAlive, FrameMoved:
	default:
		return Frame{}, fmt.Errorf("%w: unknown kind of frame %d", ErrMalformed, kind)
	}
	if size < least || size > most {
		return Frame{}, fmt.Errorf("%w: %d bytes in a frame of kind %d", ErrMalformed, size, kind)
	}
	return Frame{Kind: kind, Size: int(size)}, nil
}

// WriteFrame writes one frame with one call. The copy costs less than a header
// in a packet of its own.
func WriteFrame(w io.Writer, kind Kind, payload []byte) error {
	frame := pool.Get(headerSize + len(payload))
	frame[0] = byte(kind)
	binary.BigEndian.PutUint32(frame[1:], uint32(len(payload)))
	copy(frame[headerSize:], payload)
	_, err := w.Write(frame)
	if err == nil {
		pool.Put(frame)
	}
	return err
}

// A Message is what a frame can hold as CBOR.
type Message interface{ Request | Reply | []Entry }

// Encode returns a frame's payload.
func Encode[M Message](message M) []byte {
	payload, _ := cbor.Marshal(message) // These types always encode.
	return payload
}

// ReadMessage reads the payload of frame.
func ReadMessage[M Message](r io.Reader, frame Frame) (M, error) {
	var message, none M
	payload := make([]byte, frame.Size)
	if _, err := io.ReadFull(r, payload); err != nil {
		return none, err
	}
	// The decoder's error could quote the peer's text.
	if cbor.Unmarshal(payload, &message) != nil {
		return none, ErrMalformed
	}
	return message, nil
}

// ReadRequest reads the frame that starts a stream.
func ReadRequest(r io.Reader) (Request, error) {
	frame, err := readFrameOf(r, FrameRequest)
	if err != nil {
		return Request{}, err
	}
	request, err := ReadMessage[Request](r, frame)
	if request.Offset < 0 || request.Size < 0 {
		return Request{}, fmt.Errorf("%w: negative offset or size", ErrMalformed)
	}
	return request, err
}

// ReadBody reads data frames that hold exactly size bytes. It takes memory only
// as bytes arrive, and in even pieces however small the frames are. They come
// from the buffer pool, to which the caller may return them.
func ReadBody(r io.Reader, size int64) ([][]byte, error) {
	var body [][]byte
	var room []byte
	for size > 0 {
		frame, err := readFrameOf(r, FrameData)
		if err != nil {
			return nil, err
		}
		if int64(frame.Size) > size {
			return nil, fmt.Errorf("%w: the body is longer than announced", ErrMalformed)
		}
		for frame.Size > 0 {
			if len(room) == 0 {
				room = pool.Get(int(min(size, 4*MaxData)))
				body = append(body, room)
			}
			n, err := io.ReadFull(r, room[:min(len(room), frame.Size)])
			if err != nil {
				return nil, err
			}
			room, frame.Size, size = room[n:], frame.Size-n, size-int64(n)
		}
	}
	return body, nil
}

// SplitBody calls send with the payload of each data frame, until it fails.
func SplitBody(body [][]byte, send func(payload []byte) error) error {
	for _, piece := range body {
		for len(piece) > 0 {
			n := min(len(piece), MaxData)
			if err := send(piece[:n]); err != nil {
				return err
			}
			piece = piece[n:]
		}
	}
	return nil
}

func readFrameOf(r io.Reader, want Kind) (Frame, error) {
	frame, err := ReadFrame(r)
	if err == nil && frame.Kind != want {
		err = frame.Unexpected()
	}
	return frame, err
}

// Unexpected returns the error for a frame that is out of place.
func (f Frame) Unexpected() error {
	return fmt.Errorf("%w: a frame of kind %d is out of place", ErrMalformed, f.Kind)
}
