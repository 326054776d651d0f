package s3

import (
	"io"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7"
	miniocredentials "github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/p2cstore/p2cstore/backends"
	driver "github.com/p2cstore/p2cstore/backends/s3"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func (g *gateway) sdkClient() *sdk.Client {
	return sdk.New(sdk.Options{
		Region: "eu-north-7", BaseEndpoint: &g.server.URL, UsePathStyle: true, HTTPClient: g.server.Client(), RetryMaxAttempts: 1,
		Credentials:                credentials.NewStaticCredentialsProvider(rootAccessKey, rootSecretKey, ""),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported, // the defaults of a loaded configuration
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	})
}

func readsAs(t *testing.T, body io.ReadCloser, want string) {
	t.Helper()
	defer body.Close()
	got, err := io.ReadAll(body)
	if err != nil || string(got) != want {
		t.Fatalf("read %d bytes, want %d others; %v", len(got), len(want), err)
	}
}

func TestAmazonsSDK(t *testing.T) {
	data, bucket, key := content(1, minPartSize), new("bkt"), new("a b/ü+")
	eachTransport(t, setup{}, func(t *testing.T, g *gateway) {
		client, ctx := g.sdkClient(), t.Context()
		for _, algorithm := range []types.ChecksumAlgorithm{"", "CRC32C", "CRC64NVME", "SHA1", "SHA256"} {
			_, err := client.PutObject(ctx, &sdk.PutObjectInput{Bucket: bucket, Key: key, Body: strings.NewReader(data[:9999]), ChecksumAlgorithm: algorithm})
			must(t, err)
			got, err := client.GetObject(ctx, &sdk.GetObjectInput{Bucket: bucket, Key: key})
			must(t, err)
			readsAs(t, got.Body, data[:9999])
		}

		started, err := client.CreateMultipartUpload(ctx, &sdk.CreateMultipartUploadInput{Bucket: bucket, Key: key})
		must(t, err)
		var parts []types.CompletedPart
		for i, text := range []string{data, "end"} {
			number := new(int32(i + 1))
			part, err := client.UploadPart(ctx, &sdk.UploadPartInput{Bucket: bucket, Key: key, UploadId: started.UploadId, PartNumber: number, Body: strings.NewReader(text)})
			must(t, err)
			parts = append(parts, types.CompletedPart{PartNumber: number, ETag: part.ETag, ChecksumCRC32: part.ChecksumCRC32})
		}
		_, err = client.CompleteMultipartUpload(ctx, &sdk.CompleteMultipartUploadInput{
			Bucket: bucket, Key: key, UploadId: started.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
		})
		must(t, err)
		got, err := client.GetObject(ctx, &sdk.GetObjectInput{Bucket: bucket, Key: key})
		must(t, err)
		readsAs(t, got.Body, data+"end")

		listed, err := client.ListObjectsV2(ctx, &sdk.ListObjectsV2Input{Bucket: bucket})
		must(t, err)
		same(t, *listed.Contents[0].Key, *key)
		same(t, *listed.Contents[0].LastModified, *got.LastModified)
		grants, err := client.GetObjectAcl(ctx, &sdk.GetObjectAclInput{Bucket: bucket, Key: key})
		must(t, err)
		same(t, grants.Grants[0].Grantee.Type, types.TypeCanonicalUser)
		deleted, err := client.DeleteObjects(ctx, &sdk.DeleteObjectsInput{Bucket: bucket, Delete: &types.Delete{Objects: []types.ObjectIdentifier{{Key: key}}}})
		must(t, err)
		same(t, len(deleted.Deleted), 1)
	})
}

func TestPresignedURLs(t *testing.T) {
	g := start(t)
	signed, err := sdk.NewPresignClient(g.sdkClient()).PresignPutObject(t.Context(),
		&sdk.PutObjectInput{Bucket: new("bkt"), Key: new("k"), Metadata: map[string]string{"a": "b"}, StorageClass: types.StorageClassOnezoneIa})
	must(t, err)
	line := "PUT " + strings.TrimPrefix(signed.URL, g.server.URL)
	var headers []string
	for name := range signed.SignedHeader {
		headers = append(headers, name+": "+signed.SignedHeader.Get(name))
	}
	holder := g.anonymous()
	holder.denied(line, "x", append(headers, "X-Amz-Acl: public-read")...)
	holder.denied(line, "", append(headers, "X-Amz-Copy-Source: bkt/secret")...)
	holder.fails(s3err.SignatureDoesNotMatch, line+"&x-amz-acl=public-read", "x", headers...)
	holder.ok(line, "x", headers...)
	g.holds("/bkt/k", "x").has("X-Amz-Meta-A: b", "X-Amz-Storage-Class: ONEZONE_IA")
}

func (g *gateway) minioClient(options minio.Options) *minio.Client {
	options.Secure, options.Transport = g.server.TLS != nil, g.server.Client().Transport
	client, err := minio.New(g.server.Listener.Addr().String(), &options)
	must(g.t, err)
	return client
}

func TestMinIOsSDK(t *testing.T) {
	large(t)
	data := content(1, minPartSize+100)
	version4 := miniocredentials.NewStaticV4(rootAccessKey, rootSecretKey, "")
	eachTransport(t, setup{}, func(t *testing.T, g *gateway) {
		for _, options := range []minio.Options{
			{Creds: version4}, {Creds: version4, TrailingHeaders: true}, {Creds: miniocredentials.NewStaticV2(rootAccessKey, rootSecretKey, "")},
		} {
			client, ctx := g.minioClient(options), t.Context()
			for _, text := range []string{"", data[:70_000], data} {
				_, err := client.PutObject(ctx, "bkt", "a b+c", strings.NewReader(text), int64(len(text)), minio.PutObjectOptions{PartSize: minPartSize})
				must(t, err)
				object, err := client.GetObject(ctx, "bkt", "a b+c", minio.GetObjectOptions{})
				must(t, err)
				readsAs(t, object, text)
			}
			link, err := client.PresignedGetObject(ctx, "bkt", "a b+c", time.Minute, nil)
			must(t, err)
			g.anonymous().holds(link.RequestURI(), data)
			for result := range client.RemoveObjects(ctx, "bkt", client.ListObjects(ctx, "bkt", minio.ListObjectsOptions{}), minio.RemoveObjectsOptions{}) {
				must(t, result.Err)
			}
			g.ok("GET /bkt", "").lists("Key")
		}
	})
}

func TestAFormSignedWithVersion4(t *testing.T) {
	g := start(t)
	policy := minio.NewPostPolicy()
	must(t, policy.SetBucket("bkt"))
	must(t, policy.SetKey("k"))
	must(t, policy.SetExpires(time.Now().Add(time.Hour)))
	_, fields, err := g.minioClient(minio.Options{Creds: miniocredentials.NewStaticV4(rootAccessKey, rootSecretKey, "")}).PresignedPostPolicy(t.Context(), policy)
	must(t, err)
	var body strings.Builder
	form := multipart.NewWriter(&body)
	for name, value := range fields {
		must(t, form.WriteField(name, value))
	}
	must(t, form.WriteField("file", "x"))
	must(t, form.Close())
	contentType := "Content-Type: " + form.FormDataContentType()
	g.anonymous().fails(s3err.SignatureDoesNotMatch, "POST /bkt", strings.Replace(body.String(), fields["x-amz-signature"], "00", 1), contentType)
	same(t, g.anonymous().do("POST /bkt", body.String(), contentType).status, http.StatusNoContent)
	g.holds("/bkt/k", "x")
}

func TestOurOwnDriver(t *testing.T) {
	large(t)
	backendtest.Run(t, func(t *testing.T) backends.Backend {
		return backendtest.Open(t, driver.New, driver.Options{
			URL: "s3://bkt/root", Endpoint: start(t).server.URL, Region: "us-east-1", AccessKey: rootAccessKey, SecretKey: rootSecretKey,
		})
	})
}
