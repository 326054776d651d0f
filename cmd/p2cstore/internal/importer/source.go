// Package importer copies a bucket of another S3 service into a safe.
package importer

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
)

// patience is how long the source may send nothing.
const patience = time.Minute

// A Source says what to copy. Credentials come from where the AWS CLI has them.
type Source struct {
	Bucket, Prefix, Endpoint, Region, Profile string
	// OpaqueETags says that they only look like digests.
	OpaqueETags bool
}

// ParseURL takes a prefix as it is written, as the AWS CLI does.
func ParseURL(text string) (bucket, prefix string, _ error) {
	scheme, rest, _ := strings.Cut(text, "://")
	bucket, prefix, _ = strings.Cut(rest, "/")
	if !strings.EqualFold(scheme, "s3") || bucket == "" || strings.ContainsAny(bucket, "@:") {
		return "", "", errors.New("name the source as s3://BUCKET or s3://BUCKET/PREFIX, and its server with --endpoint")
	}
	return bucket, prefix, nil
}

// A Bucket is a source that has answered.
type Bucket struct {
	Source
	client *s3.Client
	// origin tells this bucket from one of the same name elsewhere.
	origin string
}

// Open fails unless the bucket can be listed.
func Open(ctx context.Context, source Source) (*Bucket, error) {
	transport := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.ResponseHeaderTimeout, t.DisableCompression, t.MaxIdleConnsPerHost = patience, true, 64
	})
	shared, err := config.LoadDefaultConfig(ctx, config.WithRegion(source.Region), config.WithDefaultRegion("us-east-1"),
		config.WithSharedConfigProfile(source.Profile), config.WithHTTPClient(transport))
	if err != nil {
		return nil, fmt.Errorf("read the AWS configuration: %w", err)
	}
	b := &Bucket{Source: source}
	b.client = s3.NewFromConfig(shared, func(o *s3.Options) {
		if source.Endpoint != "" {
			o.BaseEndpoint = &source.Endpoint
		}
		o.UsePathStyle, o.ResponseChecksumValidation = o.BaseEndpoint != nil, aws.ResponseChecksumValidationWhenRequired
		b.origin = fmt.Sprintf("s3://%s@%s ", source.Bucket, strings.TrimRight(aws.ToString(o.BaseEndpoint), "/"))
	})
	if _, _, err := b.page(ctx, nil, 1); err != nil {
		return nil, fmt.Errorf("%w; check the bucket, --endpoint and --region, and that AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or --profile, are the source's", err)
	}
	return b, nil
}

// An entry is an object as a listing shows it.
type entry struct {
	key, etag string
	size      int64
	modified  time.Time
}

// page returns the token of the next one, or nil after the last.
func (b *Bucket) page(ctx context.Context, token *string, most int32) (entries []entry, next *string, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 5*patience)
	defer cancel()
	// XML cannot carry every key, so they are asked for escaped.
	page, err := b.client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{
		Bucket: &b.Bucket, Prefix: &b.Prefix, ContinuationToken: token, MaxKeys: &most, EncodingType: types.EncodingTypeUrl,
	})
	switch {
	case err != nil:
	case page.IsTruncated == nil:
		err = errors.New("the answer is not that of an S3 service")
	case *page.IsTruncated:
		if next = page.NextContinuationToken; aws.ToString(next) == "" || *next == aws.ToString(token) {
			err = errors.New("the service cut the listing short and gave no way to go on")
		}
	}
	for i := 0; err == nil && i < len(page.Contents); i++ {
		object := page.Contents[i]
		e := entry{aws.ToString(object.Key), strings.Trim(aws.ToString(object.ETag), `"`), aws.ToInt64(object.Size), aws.ToTime(object.LastModified)}
		if page.EncodingType == types.EncodingTypeUrl {
			e.key, err = url.QueryUnescape(e.key)
		}
		entries = append(entries, e)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("list s3://%s: %w", b.Bucket, brief(err))
	}
	return entries, next, nil
}

// brief drops the SDK's account of its own steps.
func brief(err error) error {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		return fmt.Errorf("%s: %s", refusal.ErrorCode(), refusal.ErrorMessage())
	}
	return err
}

func (b *Bucket) tags(ctx context.Context, key string) (map[string]string, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*patience)
	defer cancel()
	answer, err := b.client.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: &b.Bucket, Key: &key})
	if err != nil {
		return nil, fmt.Errorf("read its tags: %w", brief(err))
	}
	tags := map[string]string{}
	for _, tag := range answer.TagSet {
		tags[aws.ToString(tag.Key)] = aws.ToString(tag.Value)
	}
	return tags, nil
}

func headersOf(object *s3.GetObjectOutput) map[string]string {
	headers := map[string]string{}
	for name, value := range map[string]*string{
		"Content-Type": object.ContentType, "Content-Encoding": object.ContentEncoding, "Content-Language": object.ContentLanguage,
		"Content-Disposition": object.ContentDisposition, "Cache-Control": object.CacheControl, "Expires": object.ExpiresString,
		"X-Amz-Website-Redirect-Location": object.WebsiteRedirectLocation,
	} {
		if aws.ToString(value) != "" {
			headers[name] = *value
		}
	}
	return headers
}
