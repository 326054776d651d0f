package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

var errNotS3 = errors.New("the answer is not that of an S3 service: check endpoint")

// maxSkew is less than the 15 minutes by which Amazon lets a signature's time be off.
const maxSkew = 5 * time.Minute

// explain turns an error of the SDK into a short one of the right kind.
func (b *Backend) explain(err error) error {
	if redirect, ok := errors.AsType[*web.StatusError](err); ok {
		return cmp.Or[error](b.checkRegion(redirect.Header), redirect)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	answer, answered := errors.AsType[*smithyhttp.ResponseError](err)
	if !answered || answer.HTTPStatusCode() < http.StatusBadRequest {
		return err
	}
	code := errorCode(err)
	status := &web.StatusError{Status: answer.HTTPStatusCode(), Header: answer.Response.Header, SlowDown: code == "SlowDown"}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		status.Detail = code + ": " + api.ErrorMessage()
	}
	if wrong := b.checkRegion(status.Header); wrong != nil && status.Status == http.StatusBadRequest {
		return wrong
	}
	if code == "RequestTimeTooSkewed" || isSkewedHead(answer.Response.Response) {
		// This is no refusal: the SDK signs the next attempt with the service's time.
		return errors.New("the service's clock and this machine's are far apart: set the clock")
	}
	switch code {
	case "NoSuchBucket":
		return web.NoBucket(b.bucket)
	case "QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded":
		return fmt.Errorf("%w: %.300q", backends.ErrFull, status.Detail)
	case "AccessDenied":
		if strings.Contains(status.Detail, "storage cap exceeded") { // Backblaze B2 has no code for it.
			return fmt.Errorf("%w: %.300q", backends.ErrFull, status.Detail)
		}
	case "AuthorizationHeaderMalformed", "InvalidAccessKeyId", "InvalidBucketName", "InvalidRegion", "InvalidToken":
		return fmt.Errorf("%w: %.300q: check url, region and the keys", backends.ErrRefused, status.Detail)
	case "InvalidObjectState":
		return fmt.Errorf("%w: the blob is archived: restore it, and keep lifecycle rules from archiving this prefix", backends.ErrRefused)
	case "ExpiredToken", "TokenRefreshRequired":
		// The next attempt asks the source of the credentials again.
		if cache, ok := b.client.Options().Credentials.(*aws.CredentialsCache); ok {
			cache.Invalidate()
		}
		return errors.New("the temporary credentials have expired: renew them, or set access_key and secret_key")
	}
	return status
}

func (b *Backend) checkRegion(header http.Header) error {
	if region := header.Get("X-Amz-Bucket-Region"); region != "" && region != b.client.Options().Region {
		return fmt.Errorf("%w: the bucket is in another region: set region = %.40q", backends.ErrRefused, region)
	}
	return nil
}

// isSkewedHead compares the clocks, because the answer to a HEAD has no error code.
func isSkewedHead(response *http.Response) bool {
	if response.StatusCode != http.StatusForbidden || response.Request == nil || response.Request.Method != http.MethodHead {
		return false
	}
	signed, signedErr := time.Parse("20060102T150405Z", response.Request.Header.Get("X-Amz-Date"))
	answered, answeredErr := http.ParseTime(response.Header.Get("Date"))
	return signedErr == nil && answeredErr == nil && answered.Sub(signed).Abs() > maxSkew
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
	status := web.Status(explained)
	// With no body, as for HEAD, a 404 could be about the bucket or come from a
	// proxy, and a 400 hides its cause. The answer to a listing has one.
	if status == http.StatusNotFound && errorCode(err) != "NoSuchKey" || status == http.StatusBadRequest && errorCode(err) == "BadRequest" {
		if _, err := b.page(ctx, &s3.ListObjectsV2Input{Prefix: &b.prefix, MaxKeys: new(int32(1))}); err != nil {
			return err
		}
	}
	if status == http.StatusNotFound {
		return backends.ErrNotFound
	}
	return explained
}

func errorCode(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}
