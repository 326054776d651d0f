package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// A transfer is picked up this many times in a row without getting further.
const maxResumes = 3

// A stream reads one state of an object, and picks up where it was cut.
type stream struct {
	ctx    context.Context
	bucket *Bucket
	entry
	// object is the first answer.
	object *s3.GetObjectOutput

	body    io.ReadCloser
	cancel  context.CancelFunc
	at      int64
	resumes int
}

// open reads the object as it is now or, if it has an ETag, as e has it.
func (b *Bucket) open(ctx context.Context, e entry) (*stream, error) {
	s := &stream{ctx: ctx, bucket: b, entry: e}
	return s, s.request()
}

func (s *stream) request() error {
	input := &s3.GetObjectInput{Bucket: &s.bucket.Bucket, Key: &s.key}
	if s.at > 0 {
		input.Range = new(fmt.Sprintf("bytes=%d-", s.at))
	}
	ctx, cancel := context.WithCancel(s.ctx)
	answer, err := s.bucket.client.GetObject(ctx, input)
	if err != nil {
		cancel()
		return brief(err)
	}
	s.body, s.cancel = answer.Body, cancel
	etag, length := strings.Trim(aws.ToString(answer.ETag), `"`), aws.ToInt64(answer.ContentLength)
	if s.object == nil {
		if s.object = answer; s.etag == "" {
			s.etag, s.size = etag, length
		}
	}
	switch {
	case etag == "" || answer.ContentLength == nil:
		err = errors.New("the source sent it without an ETag or a length")
	case etag != s.etag || length != s.size-s.at:
		err = errors.New("it changed at the source while it was read")
	}
	if err != nil {
		s.close()
	}
	return err
}

func (s *stream) Read(p []byte) (int, error) {
	for {
		if s.at == s.size {
			return 0, io.EOF
		}
		if s.body == nil {
			if err := s.request(); err != nil {
				return 0, err
			}
		}
		stall := time.AfterFunc(patience, s.cancel)
		n, err := s.body.Read(p)
		if stall.Stop(); err != nil {
			s.close()
		}
		if s.at += int64(n); n > 0 || err == nil {
			s.resumes = 0
			return n, nil
		}
		if s.resumes++; s.resumes > maxResumes || s.ctx.Err() != nil {
			return 0, fmt.Errorf("the transfer was cut after %d of %d bytes: %s", s.at, s.size, err.Error())
		}
	}
}

func (s *stream) close() {
	if s.body != nil {
		s.cancel()
		_ = s.body.Close()
		s.body = nil
	}
}
