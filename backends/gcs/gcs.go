// Package gcs keeps blobs in a bucket of Google Cloud Storage.
package gcs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/url"
	"strings"

	"cloud.google.com/go/storage"
	"google.golang.org/api/googleapi"
	"google.golang.org/api/option"
	api "google.golang.org/api/storage/v1"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

const (
	defaultEndpoint = "https://storage.googleapis.com"
	apiPath         = "/storage/v1"
	pageSize        = 1000
	listingKind     = "storage#objects"
)

// Options say where a bucket is and how to get in.
type Options struct {
	// URL is gs://bucket/prefix.
	URL string
	// Endpoint is the service's address, with or without /storage/v1/. It is empty for Google.
	Endpoint string
	// CredentialsFile holds the JSON key of a service account or a user. With
	// an Endpoint it may be empty, for no authentication.
	CredentialsFile string
}

// Backend is a prefix in a bucket.
type Backend struct {
	transport *web.Transport
	bucket    *storage.BucketHandle
	// objects lists. The library would take any JSON at all for an empty listing.
	objects *api.ObjectsService
	prefix  string
}

// New checks the options and reads the credentials. It does not connect.
func New(options Options) (*Backend, error) {
	bucket, prefix, err := driver.ParseBucketURL(options.URL, "gs")
	if err != nil {
		return nil, err
	}
	endpoint := defaultEndpoint
	if options.Endpoint != "" {
		if endpoint, err = driver.ParseEndpoint(options.Endpoint); err != nil {
			return nil, err
		}
	} else if options.CredentialsFile == "" {
		return nil, errors.New("set credentials_file to the JSON key of a service account")
	}
	transport, err := newTransport(options.CredentialsFile)
	if err != nil {
		return nil, err
	}
	// The transport authenticates. Left to itself, the library would look for a metadata server.
	access := []option.ClientOption{
		option.WithoutAuthentication(), option.WithHTTPClient(&http.Client{Transport: transport}),
		option.WithEndpoint(strings.TrimSuffix(endpoint, apiPath) + apiPath + "/"),
	}
	service, err := api.NewService(context.Background(), access...)
	if err != nil {
		return nil, err
	}
	client, err := storage.NewClient(context.Background(), append(access, storage.WithJSONReads())...)
	if err != nil {
		return nil, err
	}
	client.SetRetry(storage.WithPolicy(storage.RetryNever))
	return &Backend{transport: transport.base, bucket: client.Bucket(bucket), objects: service.Objects, prefix: prefix}, nil
}

// Close drops idle connections. It leaves the library's client open, which
// holds nothing else and would panic in a call that is still running.
func (b *Backend) Close() error { return b.transport.Close() }

// Put implements backends.Backend.
func (b *Backend) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	err := b.explain(b.put(ctx, name, blob))
	if web.Status(err) == http.StatusNotFound {
		err = web.NoBucket(b.bucket.BucketName())
	}
	return driver.Fail(ctx, "put", name, err)
}

func (b *Backend) put(ctx context.Context, name string, blob backends.Blob) error {
	// Cancelling is the only way to abort: Close would commit what was written so far.
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	writer := b.bucket.Object(b.prefix + name).NewWriter(ctx)
	writer.ChunkSize = 0 // One request, and no 16 MiB buffer.
	writer.ContentType = "application/octet-stream"
	writer.SendCRC32C = true
	for _, piece := range blob {
		writer.CRC32C = crc32.Update(writer.CRC32C, crc32.MakeTable(crc32.Castagnoli), piece)
	}
	for _, piece := range blob {
		if _, err := writer.Write(piece); err != nil {
			if errors.Is(err, io.ErrClosedPipe) {
				// The request has ended early, and Close knows why.
				return cmp.Or(writer.Close(), err)
			}
			return err
		}
	}
	if err := writer.Close(); err != nil {
		return err
	}
	if stored := writer.Attrs(); stored == nil || stored.Name != b.prefix+name || stored.Size != blob.Size() {
		return errors.New("the service did not confirm the whole blob")
	}
	return nil
}

// Get implements backends.Backend.
func (b *Backend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	if err := driver.CheckGet(ctx, name, offset, len(dst)); err != nil {
		return err
	}
	if len(dst) == 0 {
		return driver.GetNothing(ctx, b, name, offset)
	}
	reader, err := b.bucket.Object(b.prefix+name).NewRangeReader(ctx, offset, int64(len(dst)))
	if err != nil {
		return driver.Fail(ctx, "get", name, b.explainLookup(ctx, err))
	}
	return driver.Fail(ctx, "get", name, web.Fill(dst, reader))
}

// Stat implements backends.Backend.
func (b *Backend) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := driver.CheckCall(ctx, name); err != nil {
		return backends.Info{}, err
	}
	object, err := b.bucket.Object(b.prefix + name).Attrs(ctx)
	if err == nil && (object == nil || object.Name != b.prefix+name) {
		err = errors.New("the answer does not describe this blob: check endpoint")
	}
	if err != nil {
		return backends.Info{}, driver.Fail(ctx, "stat", name, b.explainLookup(ctx, err))
	}
	return backends.Info{Name: name, Size: object.Size}, nil
}

// List implements backends.Backend.
func (b *Backend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	if err := driver.CheckList(ctx, prefix); err != nil {
		return err
	}
	return driver.Fail(ctx, "list", prefix, web.EachPage(func(token string) (string, error) {
		page, err := b.page(ctx, prefix, token, pageSize)
		if err != nil {
			return "", err
		}
		for _, object := range page.Items {
			if object == nil || object.Name == "" || !strings.HasPrefix(object.Name, b.prefix+prefix) {
				return "", errors.New("the service listed an object that was not asked for")
			}
			if name := object.Name[len(b.prefix):]; driver.IsBlobName(name) {
				if err := visit(backends.Info{Name: name, Size: int64(object.Size)}); err != nil {
					return "", err
				}
			}
		}
		return page.NextPageToken, nil
	}))
}

func (b *Backend) page(ctx context.Context, prefix, token string, size int64) (*api.Objects, error) {
	query := b.objects.List(b.bucket.BucketName()).Context(ctx).Prefix(b.prefix+prefix).MaxResults(size).
		Fields("kind", "nextPageToken", "items(name,size)")
	if token != "" {
		query.PageToken(token)
	}
	page, err := query.Do()
	switch err = b.explain(err); {
	case web.Status(err) == http.StatusNotFound:
		return nil, web.NoBucket(b.bucket.BucketName())
	case err == nil && (page == nil || page.Kind != listingKind):
		return nil, fmt.Errorf("the answer is no %s listing: check endpoint", listingKind)
	}
	return page, err
}

// Delete implements backends.Backend.
func (b *Backend) Delete(ctx context.Context, name string) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	err := b.explainLookup(ctx, b.bucket.Object(b.prefix+name).Delete(ctx))
	if errors.Is(err, backends.ErrNotFound) {
		return nil
	}
	return driver.Fail(ctx, "delete", name, err)
}

// explain turns an error of the library into a short one of the right kind.
func (b *Backend) explain(err error) error {
	if errors.Is(err, storage.ErrBucketNotExist) {
		return web.NoBucket(b.bucket.BucketName())
	}
	if answer, ok := errors.AsType[*googleapi.Error](err); ok {
		return &web.StatusError{Status: answer.Code, Detail: answer.Message, Header: answer.Header}
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}

// explainLookup is explain for a call on a blob that may not be there.
func (b *Backend) explainLookup(ctx context.Context, err error) error {
	if !errors.Is(err, storage.ErrObjectNotExist) {
		return b.explain(err)
	}
	// The library says the same of a missing bucket. A listing tells them
	// apart, and needs no permission on the bucket itself.
	if _, err := b.page(ctx, "", "", 1); err != nil {
		return err
	}
	return backends.ErrNotFound
}
