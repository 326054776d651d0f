package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

// newMember returns an owner with a backend of its own, and its id.
func newMember(t *testing.T, tables string) (*testgateway.Home, string) {
	t.Helper()
	home := binary.NewHome(t, testgateway.NewFolders(t.TempDir(), 1).TOML()+tables)
	return home, strings.TrimSpace(home.OK("id"))
}

func wantForbidden(t *testing.T, what string, err error) {
	t.Helper()
	if testgateway.HTTPStatus(err) != http.StatusForbidden {
		t.Errorf("%s: got %v, want 403", what, err)
	}
}

func TestOwnersShareASafeThroughItsMirrors(t *testing.T) {
	t.Parallel()
	// The mirror is a gateway too, as that checks signatures.
	cloud := binary.NewHome(t, "").Serve()
	cloud.NewBucket("mirror")
	mirror := fmt.Sprintf("url = 's3://mirror/p2c'\nendpoint = %q\naccess_key = %q\nsecret_key = %q\n", cloud.S3, testgateway.AccessKey, testgateway.SecretKey)
	creator := binary.NewHome(t, "[[backend]]\n"+mirror)
	adder, adderID := newMember(t, "")
	reader, readerID := newMember(t, "[[mirror]]\n"+mirror)

	stored := objects{"inline": {Seed: 1, Size: 3000}, "small": {Seed: 2, Size: 300 * kib}}
	creator.OK("safe", "create", bucketName, "--watch-every", "1s")
	gateway := creator.Serve()
	stored.put(t, gateway.Bucket(bucketName))
	creator.OK("safe", "grant", bucketName, adderID, "add")
	creator.OK("safe", "grant", bucketName, readerID, "read")
	access := creator.Exits(0, "safe", "access", bucketName, "--for", adderID)
	mentions(t, access.Stderr, `credentials of ["p2c"]`)
	bare := creator.OK("safe", "access", bucketName, "--for", adderID, "--no-credentials")
	forReader := creator.OK("safe", "access", bucketName, "--for", readerID, "--no-credentials")
	gateway.Stop()

	// Each is online alone.
	refusal := adder.Exits(exitFailed, "safe", "join", bare).Stderr
	mentions(t, refusal, "no credentials for it")
	mentions(t, refusal, "[[mirror]]")
	adder.OK("safe", "join", access.Stdout)
	gateway = adder.Serve()
	bucket := gateway.Bucket(bucketName)
	stored["added"] = testgateway.Content{Seed: 3, Size: 200 * kib}
	must(t, bucket.Put("added", stored["added"]))
	wantForbidden(t, "an adder deletes another's", bucket.Delete("small"))
	stored.check(t, bucket)
	gateway.Kill()

	reader.OK("safe", "join", forReader)
	follower := reader.Serve()
	following := follower.Bucket(bucketName)
	stored.check(t, following)
	wantForbidden(t, "a reader writes", following.Put("refused", testgateway.Content{Size: 1}))

	// A member comes back from its own key and backend, and a running gateway follows it.
	adder.OK("recover", "--recovery-key", adder.Lose())
	gateway = adder.Serve()
	bucket = gateway.Bucket(bucketName)
	stored["later"] = testgateway.Content{Seed: 4, Size: 100 * kib}
	must(t, bucket.Put("later", stored["later"]))
	testgateway.Eventually(t, "the reader to follow", func() error { return following.Check("later", stored["later"]) })

	// A lifecycle rule takes what is the member's to delete, and has no trouble with the rest.
	expireAll(t, follower, "")
	reader.OK("gc")
	expireAll(t, gateway, "")
	adder.OK("gc")
	delete(stored, "added")
	delete(stored, "later")
	stored.check(t, bucket)
	expireAll(t, gateway, "none/")
	stored["kept"] = testgateway.Content{Seed: 5, Size: 100 * kib}
	must(t, bucket.Put("kept", stored["kept"]))

	creator.OK("safe", "revoke", bucketName, adderID)
	wantForbidden(t, "a removed member writes", bucket.Put("refused", testgateway.Content{Size: 1}))
	stored["secret"] = testgateway.Content{Seed: 6, Size: 100 * kib}
	must(t, creator.Serve().Bucket(bucketName).Put("secret", stored["secret"]))
	reader.OK("safe", "sync", bucketName)
	stored.check(t, following)
	adder.Exits(exitDegraded, "safe", "sync", bucketName)
	if bucket.Check("secret", stored["secret"]) == nil {
		t.Error("a removed member read something new")
	}

	creator.OK("safe", "grant", bucketName, readerID, "repair")
	reader.OK("safe", "sync", bucketName)
	wantForbidden(t, "a repairer reads", following.Check("small", stored["small"]))
	reader.OK("gc")
}

// expireAll gives the bucket a lifecycle rule that is due for all names with a prefix.
func expireAll(t *testing.T, gateway *testgateway.Node, prefix string) {
	t.Helper()
	client := s3.New(s3.Options{
		BaseEndpoint: &gateway.S3, UsePathStyle: true, Region: "us-east-1",
		Credentials: credentials.NewStaticCredentialsProvider(testgateway.AccessKey, testgateway.SecretKey, ""),
	})
	_, err := client.PutBucketLifecycleConfiguration(t.Context(), &s3.PutBucketLifecycleConfigurationInput{
		Bucket: new(bucketName), LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: []types.LifecycleRule{{
			Status: types.ExpirationStatusEnabled, Filter: &types.LifecycleRuleFilter{Prefix: &prefix},
			Expiration: &types.LifecycleExpiration{Date: new(time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC))},
		}}},
	})
	must(t, err)
}

func TestAMemberReachesMirrorsByPasswordAndByItsOwnPath(t *testing.T) {
	t.Parallel()
	disk, mounted := filepath.Join(t.TempDir(), "usb"), filepath.Join(t.TempDir(), "mounted")
	creator := binary.NewHome(t, testserver.WebDAV(t).TOML("box")+testgateway.Folders{testgateway.Folder(disk)}.TOML())
	member, id := newMember(t, fmt.Sprintf("[[mirror]]\nname = 'usb'\nurl = %q\n", mounted))
	creator.OK("safe", "create", "team")
	creator.OK("safe", "grant", "team", id, "add")
	access := creator.OK("safe", "access", "team", "--for", id)

	must(t, os.Rename(disk, mounted))
	member.WithInput([]byte("\ufeff"+access[:60]+"\r\n"+access[60:])).OK("safe", "join", "-")
	text := strings.Repeat("from the member\n", 1000)
	member.WithInput([]byte(text)).OK("add", "-", "--name", "note", "--safe", "team")
	member.OK("status") // Both mirrors are online.

	must(t, os.Rename(mounted, disk))
	if got := creator.OK("get", "team/note"); got != text {
		t.Errorf("the creator read %.40q", got)
	}
}
