package wire

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"unicode"

	"github.com/p2cstore/p2cstore/backends"
)

func frame(kind Kind, payload []byte) []byte {
	var buffer bytes.Buffer
	_ = WriteFrame(&buffer, kind, payload)
	return buffer.Bytes()
}

// These bytes are version 1: other releases must keep understanding them.
func TestEncodingIsFixed(t *testing.T) {
	get := Request{Op: OpGet, Certificate: Certificate{Owner: []byte{0xAA}, Signature: []byte{0xBB}}, Name: "a", Offset: 1, Size: 2}
	for want, got := range map[string][]byte{
		"0100000012a5010402a20141aa0241bb03616104010502": frame(FrameRequest, Encode(get)),
		"0200000003a10103":     frame(FrameReply, Encode(ReplyTo(backends.ErrNotFound))),
		"04000000058182616107": frame(FrameEntries, Encode([]Entry{{Name: "a", Size: 7}})),
		"0700000000":           frame(FrameMoved, nil),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestUnknownFieldsAreIgnored(t *testing.T) {
	request, err := ReadRequest(bytes.NewReader(frame(FrameRequest, []byte{0xA2, 1, 5, 23, 0xF5})))
	if err != nil || request.Op != OpStat {
		t.Errorf("got %+v, %v", request, err)
	}
}

func TestMalformedRequests(t *testing.T) {
	for name, raw := range map[string][]byte{
		"huge":          {1, 0xFF, 0xFF, 0xFF, 0xFF},
		"unknown kind":  {9, 0, 0, 0, 0},
		"wrong kind":    frame(FrameData, []byte{0xA0}),
		"not CBOR":      frame(FrameRequest, []byte{0xFF}),
		"negative size": frame(FrameRequest, Encode(Request{Size: -1})),
	} {
		if _, err := ReadRequest(bytes.NewReader(raw)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestFullListingFrameFits(t *testing.T) {
	entries := make([]Entry, MaxEntries)
	for i := range entries {
		entries[i] = Entry{Name: strings.Repeat("n", backends.MaxNameLength), Size: 1 << 62}
	}
	if _, err := ReadFrame(bytes.NewReader(frame(FrameEntries, Encode(entries)))); err != nil {
		t.Error(err)
	}
}

func TestCertificate(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	c, err := Certify(key, "node")
	if owner, ok := c.Verify("node"); err != nil || !ok || owner != hex.EncodeToString(key[32:]) {
		t.Fatalf("got %q, %v, %v", owner, ok, err)
	}
	if _, ok := c.Verify("other"); ok {
		t.Error("it certifies another node")
	}
	if _, ok := (Certificate{Owner: c.Owner, Signature: ed25519.Sign(key, []byte("node"))}).Verify("node"); ok {
		t.Error("a signature made for another purpose passes")
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(append(frame(FrameRequest, Encode(Request{Op: OpPut, Name: "a", Size: 3})), frame(FrameData, []byte("abc"))...))
	f.Add(frame(FrameRequest, Encode(Request{Op: OpJoin, Secret: []byte{1}, Card: Card{Addrs: []string{"x"}, Lends: true}})))
	f.Fuzz(func(t *testing.T, raw []byte) {
		stream := bytes.NewReader(raw)
		request, err := ReadRequest(stream)
		if err != nil {
			return
		}
		if _, ok := request.Certificate.Verify("node"); ok && len(request.Certificate.Signature) != ed25519.SignatureSize {
			t.Error("a malformed certificate passes")
		}
		if body, err := ReadBody(stream, request.Size); err == nil && backends.Blob(body).Size() != request.Size {
			t.Errorf("the body has %d bytes, not %d", backends.Blob(body).Size(), request.Size)
		}
	})
}

func FuzzReply(f *testing.F) {
	f.Add(frame(FrameReply, Encode(Reply{Status: StatusRefused, Message: "no\x1b[2J"})))
	f.Add(frame(FrameEntries, Encode([]Entry{{Name: "a", Size: 1}})))
	f.Fuzz(func(t *testing.T, raw []byte) {
		header, err := ReadFrame(bytes.NewReader(raw))
		if err != nil {
			return
		}
		_, listErr := ReadMessage[[]Entry](bytes.NewReader(raw[headerSize:]), header)
		reply, err := ReadMessage[Reply](bytes.NewReader(raw[headerSize:]), header)
		for _, err := range []error{listErr, err, reply.Err()} {
			if err != nil && (len(err.Error()) > 900 || strings.ContainsFunc(err.Error(), unicode.IsControl)) {
				t.Errorf("not fit to print: %q", err)
			}
		}
	})
}
