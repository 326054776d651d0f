// Package chunked decodes the aws-chunked framing of a request body.
package chunked

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const (
	maxLine         = 4096
	maxTrailerLines = 8

	signatureExtension = "chunk-signature="
	trailerSignature   = "x-amz-trailer-signature"
)

// Verifier checks the chain of signatures of one body, in order.
type Verifier interface {
	Chunk(sha256 []byte, signature string) error
	Trailer(sha256 []byte, signature string) error
}

// Reader yields the decoded bytes. A chunk of any size is streamed, so its bytes
// come out before its signature is checked: nothing may rest on them until
// Read has returned io.EOF.
type Reader struct {
	source      *bufio.Reader
	verifier    Verifier
	trailerName string

	hash      hash.Hash
	signature string
	left      int64
	started   bool
	trailer   string
	err       error
}

// NewReader decodes source. The verifier is nil for unsigned chunks.
// trailerName is the one trailing header that must follow, or empty for none.
func NewReader(source io.Reader, verifier Verifier, trailerName string) *Reader {
	r := &Reader{source: bufio.NewReaderSize(source, maxLine), verifier: verifier, trailerName: strings.ToLower(trailerName)}
	if verifier != nil {
		r.hash = sha256.New()
	}
	return r
}

// Trailer is the value of the trailing header, once Read has returned io.EOF.
func (r *Reader) Trailer() string { return r.trailer }

func (r *Reader) Read(p []byte) (int, error) {
	if r.err == nil && r.left == 0 {
		r.err = r.nextChunk()
	}
	if r.err != nil {
		return 0, r.err
	}
	n, err := r.source.Read(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	if r.hash != nil {
		r.hash.Write(p[:n])
	}
	r.err = cutShort(err)
	return n, r.err
}

func (r *Reader) nextChunk() error {
	if r.started {
		if err := r.endChunk(); err != nil {
			return err
		}
	}
	r.started = true
	line, err := r.line()
	if err != nil {
		return cutShort(err)
	}
	digits, extension, _ := bytes.Cut(line, []byte(";"))
	size, err := strconv.ParseUint(string(digits), 16, 63)
	if err != nil {
		return s3err.IncompleteBody.With("A chunk does not start with its size in hex.")
	}
	r.left = int64(size)
	r.signature = string(bytes.TrimPrefix(extension, []byte(signatureExtension)))
	if size > 0 {
		return nil
	}
	if err := r.verifyChunk(); err != nil {
		return err
	}
	return r.endBody()
}

func (r *Reader) endChunk() error {
	line, err := r.line()
	if err != nil {
		return cutShort(err)
	}
	if len(line) != 0 {
		return s3err.IncompleteBody.With("A chunk is longer than its stated size.")
	}
	return r.verifyChunk()
}

func (r *Reader) verifyChunk() error {
	if r.verifier == nil {
		return nil
	}
	defer r.hash.Reset()
	return r.verifier.Chunk(r.hash.Sum(nil), r.signature)
}

// endBody reads what follows the last chunk, and returns io.EOF if all is well.
// Clients differ in the blank lines that they put around trailers.
func (r *Reader) endBody() error {
	var signature string
	for range maxTrailerLines {
		line, err := r.line()
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		name, value, _ := strings.Cut(string(line), ":")
		switch name = strings.ToLower(name); {
		case len(line) == 0:
		case name == trailerSignature && signature == "":
			signature = strings.TrimSpace(value)
		case name != "" && name == r.trailerName && r.trailer == "":
			r.trailer = strings.TrimSpace(value)
		default:
			return s3err.MalformedTrailerError
		}
		if err != nil {
			return r.verifyTrailer(signature)
		}
	}
	return s3err.MalformedTrailerError
}

func (r *Reader) verifyTrailer(signature string) error {
	if r.trailerName != "" && r.trailer == "" {
		return s3err.MalformedTrailerError.With("The body lacks the trailer %s that x-amz-trailer announces.", r.trailerName)
	}
	if r.trailerName != "" && r.verifier != nil {
		sum := sha256.Sum256([]byte(r.trailerName + ":" + r.trailer + "\n"))
		if err := r.verifier.Trailer(sum[:], signature); err != nil {
			return err
		}
	}
	return io.EOF
}

func (r *Reader) line() ([]byte, error) {
	line, err := r.source.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, s3err.IncompleteBody.With("A line of the chunk framing is longer than %d bytes.", maxLine)
	}
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r")), err
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return s3err.IncompleteBody.With("The body ends before its last chunk.")
	}
	return err
}
