// Package s3 keeps blobs in a bucket of Amazon S3 or a compatible service.
package s3

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

const defaultRegion = "us-east-1"

// Options say where a bucket is and how to get in.
type Options struct {
	// URL is s3://bucket/prefix.
	URL string
	// Endpoint is the service's address. It is empty for Amazon.
	Endpoint string
	// Region defaults to us-east-1.
	Region string
	// With neither key, the AWS SDK's default chain supplies credentials and region.
	AccessKey string
	SecretKey string
}

// Backend is a prefix in a bucket.
type Backend struct {
	client         *s3.Client
	transport      *web.Transport
	bucket, prefix string
}

// New checks the options. It does not connect.
func New(options Options) (*Backend, error) {
	bucket, prefix, err := driver.ParseBucketURL(options.URL, "s3")
	if err != nil {
		return nil, err
	}
	transport := web.NewTransport()
	settings := s3.Options{
		HTTPClient: &http.Client{Transport: transport},
		Retryer:    aws.NopRetryer{},
		// Many compatible services reject the checksums that the SDK adds by default.
		RequestChecksumCalculation:   aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:   aws.ResponseChecksumValidationWhenRequired,
		ContinueHeaderThresholdBytes: -1,
	}
	if options.Endpoint != "" {
		endpoint, err := driver.ParseEndpoint(options.Endpoint)
		if err != nil {
			return nil, err
		}
		settings.BaseEndpoint, settings.UsePathStyle = &endpoint, true
	}
	switch {
	case options.AccessKey != "" && options.SecretKey != "":
		settings.Credentials = credentials.NewStaticCredentialsProvider(options.AccessKey, options.SecretKey, "")
	case options.AccessKey != "" || options.SecretKey != "":
		return nil, errors.New("set both access_key and secret_key, or neither")
	default:
		shared, err := config.LoadDefaultConfig(context.Background(),
			config.WithRegion(options.Region), config.WithDefaultRegion(defaultRegion), config.WithDefaultsMode(aws.DefaultsModeStandard))
		if err != nil {
			return nil, fmt.Errorf("no access_key is set, and the AWS configuration cannot be read: %w", err)
		}
		settings.Credentials, settings.Region = shared.Credentials, shared.Region
	}
	settings.Region = cmp.Or(options.Region, settings.Region, defaultRegion)
	return &Backend{client: s3.New(settings), transport: transport, bucket: bucket, prefix: prefix}, nil
}

// Close drops idle connections.
func (b *Backend) Close() error { return b.transport.Close() }

// Put implements backends.Backend.
func (b *Backend) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	// Over HTTPS the payload is unsigned, so only this lets the service notice damage.
	sum := md5.New()
	for _, piece := range blob {
		sum.Write(piece)
	}
	loan := driver.Lend(blob)
	defer loan.End()
	stored, err := b.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &b.bucket, Key: new(b.prefix + name),
		Body: loan.Reader(), ContentLength: new(blob.Size()),
		ContentMD5: new(base64.StdEncoding.EncodeToString(sum.Sum(nil))),
	})
	if err == nil && stored.ETag == nil {
		err = errNotS3
	}
	return driver.Fail(ctx, "put", name, b.explainOnBucket(err))
}

// Get implements backends.Backend.
func (b *Backend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	if err := driver.CheckGet(ctx, name, offset, len(dst)); err != nil {
		return err
	}
	if len(dst) == 0 {
		return driver.GetNothing(ctx, b, name, offset)
	}
	object, err := b.client.GetObject(ctx, &s3.GetObjectInput{
		Bucket: &b.bucket, Key: new(b.prefix + name),
		Range: new(fmt.Sprintf("bytes=%d-%d", offset, offset+int64(len(dst))-1)),
	})
	if err != nil {
		return driver.Fail(ctx, "get", name, b.explainLookup(ctx, err))
	}
	return driver.Fail(ctx, "get", name, web.Fill(dst, object.Body))
}

// Stat implements backends.Backend.
func (b *Backend) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := driver.CheckCall(ctx, name); err != nil {
		return backends.Info{}, err
	}
	object, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &b.bucket, Key: new(b.prefix + name)})
	if err == nil && (object.ContentLength == nil || object.ETag == nil) {
		err = errNotS3
	}
	if err != nil {
		return backends.Info{}, driver.Fail(ctx, "stat", name, b.explainLookup(ctx, err))
	}
	return backends.Info{Name: name, Size: *object.ContentLength}, nil
}

// List implements backends.Backend.
func (b *Backend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	if err := driver.CheckList(ctx, prefix); err != nil {
		return err
	}
	return driver.Fail(ctx, "list", prefix, web.EachPage(func(token string) (string, error) {
		query := &s3.ListObjectsV2Input{Prefix: new(b.prefix + prefix)}
		if token != "" {
			query.ContinuationToken = &token
		}
		page, err := b.page(ctx, query)
		if err == nil {
			err = b.visitPage(page, prefix, visit)
		}
		if err != nil || !*page.IsTruncated {
			return "", err
		}
		if aws.ToString(page.NextContinuationToken) == "" {
			return "", errors.New("the service cut the listing short and gave no way to go on")
		}
		return *page.NextContinuationToken, nil
	}))
}

// visitPage fails on what it cannot place, since skipping that could hide blobs.
func (b *Backend) visitPage(page *s3.ListObjectsV2Output, prefix string, visit func(backends.Info) error) error {
	if len(page.CommonPrefixes) > 0 {
		return errors.New("the service listed folders instead of the blobs in them")
	}
	for _, object := range page.Contents {
		key, err := aws.ToString(object.Key), error(nil)
		if page.EncodingType == types.EncodingTypeUrl {
			key, err = url.QueryUnescape(key)
		}
		if err != nil || key == "" || !strings.HasPrefix(key, b.prefix+prefix) {
			return fmt.Errorf("the service listed %.200q, which was not asked for", aws.ToString(object.Key))
		}
		name := key[len(b.prefix):]
		if !driver.IsBlobName(name) {
			continue
		}
		if object.Size == nil {
			return fmt.Errorf("the service listed %s without a size", name)
		}
		if err := visit(backends.Info{Name: name, Size: *object.Size}); err != nil {
			return err
		}
	}
	return nil
}

func (b *Backend) page(ctx context.Context, query *s3.ListObjectsV2Input) (*s3.ListObjectsV2Output, error) {
	query.Bucket = &b.bucket
	page, err := b.client.ListObjectsV2(ctx, query)
	// The SDK takes any 200, even one with no body, for an empty listing.
	if err == nil && page.IsTruncated == nil {
		err = errNotS3
	}
	return page, b.explainOnBucket(err)
}

// Delete implements backends.Backend.
func (b *Backend) Delete(ctx context.Context, name string) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.bucket, Key: new(b.prefix + name)})
	if err = b.explainLookup(ctx, err); errors.Is(err, backends.ErrNotFound) {
		return nil
	}
	return driver.Fail(ctx, "delete", name, err)
}
