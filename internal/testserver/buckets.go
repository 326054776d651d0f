package testserver

import (
	"io"
	"log"
	"net/http"
	"strings"
	"testing"

	"github.com/fsouza/fake-gcs-server/fakestorage"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

const (
	bucket = "bucket"
	prefix = "p2c/"
)

// S3 starts gofakes3 with one bucket, in memory. It does not check signatures.
func S3(t testing.TB) *Server {
	t.Helper()
	store := s3mem.New()
	must(t, store.CreateBucket(bucket))
	s := newServer(t)
	s.URL, s.Endpoint = "s3://"+bucket+"/"+prefix, "http://"+s.Addr
	s.Region, s.AccessKey, s.SecretKey = "us-east-1", "test-access-key", "test-secret-key"
	s.blobs = func() (map[string][]byte, error) {
		listing, err := store.ListBucket(bucket, nil, gofakes3.ListBucketPage{})
		if err != nil {
			return nil, err
		}
		blobs := map[string][]byte{}
		for _, entry := range listing.Contents {
			object, err := store.GetObject(bucket, entry.Key, nil)
			if gofakes3.HasErrorCode(err, gofakes3.ErrNoSuchKey) {
				continue
			}
			if err != nil {
				return nil, err
			}
			if blobs[strings.TrimPrefix(entry.Key, prefix)], err = io.ReadAll(object.Contents); err != nil {
				return nil, err
			}
		}
		return blobs, nil
	}
	return s.serveHTTP(gofakes3.New(store).Server())
}

// GCS starts fake-gcs-server with one bucket, in memory and without authentication.
func GCS(t testing.TB) *Server {
	t.Helper()
	s := newServer(t)
	s.URL, s.Endpoint = "gs://"+bucket+"/"+prefix, "http://"+s.Addr
	fake, err := fakestorage.NewServerWithOptions(fakestorage.Options{NoListener: true, Scheme: "http", ExternalURL: s.Endpoint})
	must(t, err)
	fake.CreateBucketWithOpts(fakestorage.CreateBucketOpts{Name: bucket})
	s.blobs = func() (map[string][]byte, error) {
		listing, err := fake.ListObjectsWithOptionsPaginated(bucket, fakestorage.ListOptions{})
		blobs := map[string][]byte{}
		for _, entry := range listing.Objects {
			// In memory, this fails only for an object that was deleted meanwhile.
			if object, err := fake.GetObject(bucket, entry.Name); err == nil {
				blobs[strings.TrimPrefix(entry.Name, prefix)] = object.Content
			}
		}
		return blobs, err
	}
	return s.serveHTTP(fake.HTTPHandler())
}

func (s *Server) serveHTTP(handler http.Handler) *Server {
	s.t.Helper()
	return s.run(func() func() {
		// The fakes would log each request that its client gives up.
		server := &http.Server{Handler: handler, ErrorLog: log.New(io.Discard, "", 0)}
		listener, done := s.listen(), make(chan struct{})
		go func() {
			defer close(done)
			_ = server.Serve(listener) // It ends when closed.
		}()
		return func() {
			_ = server.Close()
			<-done
		}
	})
}
