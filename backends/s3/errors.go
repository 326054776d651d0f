package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

var errNotS3 = errors.New("the answer is not that of an S3 service: check endpoint")

// explain turns an error of the SDK into a short one of the right kind.
func (b *Backend) explain(err error) error {
	if redirect, ok := errors.AsType[*web.StatusError](err); ok {
		if region := redirect.Header.Get("X-Amz-Bucket-Region"); region != "" {
			return fmt.Errorf("%w: the bucket is in another region: set region = %.40q", backends.ErrRefused, region)
		}
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	answer, answered := errors.AsType[*smithyhttp.ResponseError](err)
	if !answered || answer.HTTPStatusCode() < http.StatusBadRequest {
		return err
	}
	status := &web.StatusError{Status: answer.HTTPStatusCode()}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		status.Detail = api.ErrorCode() + ": " + api.ErrorMessage()
	}
	switch errorCode(err) {
	case "NoSuchBucket":
		return web.NoBucket(b.bucket)
	case "QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded":
		return fmt.Errorf("%w: %.300q", backends.ErrFull, status.Detail)
	case "AuthorizationHeaderMalformed", "InvalidAccessKeyId", "InvalidBucketName", "InvalidRegion", "InvalidToken":
		return fmt.Errorf("%w: %.300q: check url, region and the keys", backends.ErrRefused, status.Detail)
	}
	return status
}

// explainOnBucket is explain for a call that needs nothing but the bucket to exist.
func (b *Backend) explainOnBucket(err error) error {
	if err = b.explain(err); web.Status(err) == http.StatusNotFound {
		return web.NoBucket(b.bucket)
	}
	return err
}

// explainLookup is explain for a call on a blob that may not be there.
func (b *Backend) explainLookup(ctx context.Context, err error) error {
	explained := b.explain(err)
	if web.Status(explained) != http.StatusNotFound {
		return explained
	}
	// A 404 with no body, as HEAD gets, could be about the bucket or come from a proxy.
	if errorCode(err) != "NoSuchKey" {
		if _, err := b.page(ctx, &s3.ListObjectsV2Input{Prefix: &b.prefix, MaxKeys: new(int32(1))}); err != nil {
			return err
		}
	}
	return backends.ErrNotFound
}

func errorCode(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}
