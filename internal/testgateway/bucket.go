package testgateway

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"
)

// A Bucket is an S3 client for one bucket. It never retries and checks no
// checksum, so that it hides none of the gateway's faults.
type Bucket struct {
	Name string

	t      testing.TB
	client *s3.Client
}

// Bucket returns a client of a gateway that serves plain HTTP.
func (n *Node) Bucket(name string) *Bucket { return BucketAt(n.t, n.S3, name) }

// BucketAt is Bucket for a gateway that is no Node.
func BucketAt(t testing.TB, url, name string) *Bucket {
	transport := &http.Transport{MaxIdleConnsPerHost: 64, ExpectContinueTimeout: Patience, ResponseHeaderTimeout: Patience, IdleConnTimeout: time.Minute}
	t.Cleanup(transport.CloseIdleConnections)
	return &Bucket{Name: name, t: t, client: s3.New(s3.Options{
		Region: "us-east-1", BaseEndpoint: &url, UsePathStyle: true, HTTPClient: &http.Client{Transport: transport},
		Credentials: credentials.NewStaticCredentialsProvider(AccessKey, SecretKey, ""), Retryer: aws.NopRetryer{},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
	}, s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware))}
}

// NewBucket creates a bucket.
func (n *Node) NewBucket(name string) *Bucket {
	n.t.Helper()
	return n.Bucket(name).Create()
}

// Create creates the bucket, and returns it.
func (b *Bucket) Create() *Bucket {
	b.t.Helper()
	_, err := b.client.CreateBucket(b.context(), &s3.CreateBucketInput{Bucket: &b.Name})
	Must(b.t, err)
	return b
}

func (b *Bucket) context() context.Context { return b.t.Context() }

// HTTPStatus returns the status of a refusal, or 0 for any other error.
func HTTPStatus(err error) int {
	if refusal, ok := errors.AsType[*awshttp.ResponseError](err); ok {
		return refusal.HTTPStatusCode()
	}
	return 0
}

// Put stores content with one request.
func (b *Bucket) Put(key string, content Content) error {
	return b.PutFrom(key, content.Reader(), content.Size)
}

// PutFrom streams size bytes with one request.
func (b *Bucket) PutFrom(key string, body io.Reader, size int64) error {
	body = io.LimitReader(body, size) // Given a bare pipe, the SDK signs a length that it does not send.
	_, err := b.client.PutObject(b.context(), &s3.PutObjectInput{Bucket: &b.Name, Key: &key, Body: body, ContentLength: &size})
	return err
}

// Open starts a GET. byteRange is the Range header, or empty.
func (b *Bucket) Open(key, byteRange string) (io.ReadCloser, error) {
	input := &s3.GetObjectInput{Bucket: &b.Name, Key: &key}
	if byteRange != "" {
		input.Range = &byteRange
	}
	object, err := b.client.GetObject(b.context(), input)
	if err != nil {
		return nil, err
	}
	return object.Body, nil
}

// Check reads an object, and compares it as Content.Check does.
func (b *Bucket) Check(key string, want Content) error {
	body, err := b.Open(key, "")
	if err != nil {
		return err
	}
	defer body.Close()
	return want.Check(body)
}

// Head returns an object's headers.
func (b *Bucket) Head(key string) (*s3.HeadObjectOutput, error) {
	return b.client.HeadObject(b.context(), &s3.HeadObjectInput{Bucket: &b.Name, Key: &key})
}

// Delete deletes an object.
func (b *Bucket) Delete(key string) error {
	_, err := b.client.DeleteObject(b.context(), &s3.DeleteObjectInput{Bucket: &b.Name, Key: &key})
	return err
}

// Sizes lists the whole bucket.
func (b *Bucket) Sizes() map[string]int64 {
	b.t.Helper()
	sizes := map[string]int64{}
	for pages := s3.NewListObjectsV2Paginator(b.client, &s3.ListObjectsV2Input{Bucket: &b.Name}); pages.HasMorePages(); {
		page, err := pages.NextPage(b.context())
		Must(b.t, err)
		for _, object := range page.Contents {
			sizes[*object.Key] = *object.Size
		}
	}
	return sizes
}

// An Upload is a multipart upload, with the parts that were acknowledged.
type Upload struct {
	key, id string
	parts   []types.CompletedPart
}

// Begin starts a multipart upload.
func (b *Bucket) Begin(key string) (*Upload, error) {
	started, err := b.client.CreateMultipartUpload(b.context(), &s3.CreateMultipartUploadInput{Bucket: &b.Name, Key: &key})
	if err != nil {
		return nil, err
	}
	return &Upload{key: key, id: *started.UploadId}, nil
}

// AddPart uploads the next size bytes of source as the next part.
func (b *Bucket) AddPart(upload *Upload, source io.Reader, size int64) error {
	part, err := b.putPart(upload, len(upload.parts), io.LimitReader(source, size), size)
	if err == nil {
		upload.parts = append(upload.parts, part)
	}
	return err
}

func (b *Bucket) putPart(upload *Upload, index int, body io.Reader, size int64) (types.CompletedPart, error) {
	number := int32(index + 1)
	part, err := b.client.UploadPart(b.context(), &s3.UploadPartInput{
		Bucket: &b.Name, Key: &upload.key, UploadId: &upload.id, PartNumber: &number, Body: body, ContentLength: &size,
	})
	if err != nil {
		return types.CompletedPart{}, err
	}
	return types.CompletedPart{PartNumber: &number, ETag: part.ETag}, nil
}

// Complete makes the object of an upload's parts.
func (b *Bucket) Complete(upload *Upload) error {
	_, err := b.client.CompleteMultipartUpload(b.context(), &s3.CompleteMultipartUploadInput{
		Bucket: &b.Name, Key: &upload.key, UploadId: &upload.id, MultipartUpload: &types.CompletedMultipartUpload{Parts: upload.parts},
	})
	return err
}

// PutInParts stores content as a multipart upload, with atOnce parts under way.
func (b *Bucket) PutInParts(key string, content Content, partSize int64, atOnce int) error {
	upload, err := b.Begin(key)
	if err != nil {
		return err
	}
	upload.parts = make([]types.CompletedPart, (content.Size+partSize-1)/partSize)
	var group errgroup.Group
	group.SetLimit(atOnce)
	for i := range upload.parts {
		group.Go(func() (err error) {
			offset := int64(i) * partSize
			size := min(partSize, content.Size-offset)
			upload.parts[i], err = b.putPart(upload, i, io.NewSectionReader(content, offset, size), size)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return b.Complete(upload)
}

// Client returns the SDK's client, for requests that a Bucket has no method for.
func (b *Bucket) Client() *s3.Client { return b.client }

// As returns the bucket for another access key.
func (b *Bucket) As(accessKey, secretKey string) *Bucket {
	return &Bucket{Name: b.Name, t: b.t, client: s3.New(b.client.Options(), func(o *s3.Options) {
		o.Credentials = credentials.NewStaticCredentialsProvider(accessKey, secretKey, "")
	})}
}

// PutIfAbsent is Put with If-None-Match: *.
func (b *Bucket) PutIfAbsent(key string, content Content) error {
	_, err := b.client.PutObject(b.context(), &s3.PutObjectInput{Bucket: &b.Name, Key: &key, Body: bytes.NewReader(content.Bytes()), IfNoneMatch: new("*")})
	return err
}
