package chunked

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const crc = "x-amz-checksum-crc32"

func TestClientsFramings(t *testing.T) {
	for _, ending := range []string{crc + ":abc=\r\n\r\n", crc + ":abc=\n\r\n\r\n", "X-Amz-Checksum-CRC32: abc=\r\n", crc + ":abc="} {
		r := NewReader(iotest.OneByteReader(strings.NewReader("2\r\nhe\r\nA\r\nllo\r\nworld\r\n0\r\n"+ending)), nil, crc)
		if got, err := io.ReadAll(r); err != nil || string(got) != "hello\r\nworld" || r.Trailer() != "abc=" {
			t.Errorf("%q: got %q, %q, %v", ending, got, r.Trailer(), err)
		}
	}
}

func TestBrokenFraming(t *testing.T) {
	for body, want := range map[string]error{
		"":                        s3err.IncompleteBody,
		"5\r\nhel":                s3err.IncompleteBody,
		"5\r\nhello\r\n":          s3err.IncompleteBody,
		"2\r\nhello\r\n0\r\n":     s3err.IncompleteBody,
		"-1\r\n":                  s3err.IncompleteBody,
		"ffffffffffffffff\r\n":    s3err.IncompleteBody,
		strings.Repeat("0", 5000): s3err.IncompleteBody,

		"0\r\n\r\n":                               s3err.MalformedTrailerError,
		"0\r\nx-amz-acl:public-read\r\n":          s3err.MalformedTrailerError,
		"0\r\n" + crc + ":a\r\n" + crc + ":b\r\n": s3err.MalformedTrailerError,
		"0\r\n" + strings.Repeat("\r\n", 100):     s3err.MalformedTrailerError,
	} {
		if _, err := io.ReadAll(NewReader(strings.NewReader(body), nil, crc)); !errors.Is(err, want) {
			t.Errorf("%.40q: got %v, want %v", body, err, want)
		}
	}
}

type recorder struct {
	seen   []string
	refuse string
}

func (r *recorder) Chunk(_ []byte, signature string) error {
	if r.seen = append(r.seen, signature); signature == r.refuse {
		return s3err.SignatureDoesNotMatch
	}
	return nil
}

func (r *recorder) Trailer(sum []byte, signature string) error { return r.Chunk(sum, signature) }

func TestEverySignatureIsChecked(t *testing.T) {
	const body = "1;chunk-signature=a\r\nx\r\n1;chunk-signature=b\r\ny\r\n0;chunk-signature=c\r\n" + crc + ":v\r\nx-amz-trailer-signature:d\r\n\r\n"
	all := []string{"a", "b", "c", "d"}
	for _, refuse := range append(all, "none") {
		verifier := &recorder{refuse: refuse}
		_, err := io.ReadAll(NewReader(strings.NewReader(body), verifier, crc))
		if (err == nil) != (refuse == "none") || err == nil && !slices.Equal(verifier.seen, all) {
			t.Errorf("refusing %s: checked %v, got %v", refuse, verifier.seen, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte("5\r\nhello\r\n0\r\n\r\n"), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		if got, _ := io.ReadAll(NewReader(bytes.NewReader(data), &recorder{refuse: "x"}, "")); len(got) > len(data) {
			t.Fatalf("decoded %d bytes from %d", len(got), len(data))
		}
		var framed []byte
		for chunk := range slices.Chunk(data, int(size)+1) {
			framed = fmt.Appendf(framed, "%x\r\n%s\r\n", len(chunk), chunk)
		}
		if _, err := io.ReadAll(NewReader(bytes.NewReader(framed), nil, "")); err == nil {
			t.Fatal("a body without its last chunk passed")
		}
		got, err := io.ReadAll(NewReader(bytes.NewReader(append(framed, "0\r\n\r\n"...)), nil, ""))
		if err != nil || !bytes.Equal(got, data) {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}
