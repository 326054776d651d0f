package e2e

import (
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const (
	largeName = "recordings/two-hundred-mebibytes.bin"
	largeSize = 200 * mib

	metadataKey, metadataValue = "photographer", "someone-on-holiday"
)

func TestATreeOnSixKindsOfBackendOutlivesTwoOfThemAndTheHome(t *testing.T) {
	t.Parallel()
	lender := binary.NewHome(t, "")
	folder := testgateway.NewFolders(t.TempDir(), 1)
	servers := map[string]*testserver.Server{
		"s3": testserver.S3(t), "gcs": testserver.GCS(t), "webdav": testserver.WebDAV(t), "sftp": testserver.SFTP(t),
	}
	config := "code = \"4+2\"\np2p = \"" + testgateway.AnyPort + "\"\n" + noCache + folder.TOML()
	for name, server := range servers {
		config += server.TOML(name)
	}
	home := binary.NewHome(t, config)
	gateway := home.Serve()
	lender.Lend("1GiB", home)

	files := goNetAndALargeFile(t)
	aws := awsCLI(t, endpoint{url: gateway.S3})
	aws.OK("s3", "mb", "s3://"+bucketName)
	aws.OK("s3", "sync", files.write(t), "s3://"+bucketName, "--metadata", metadataKey+"="+metadataValue)
	wantSixKindsInUse(t, home)
	uploaded := describeAll(t, gateway.Bucket(bucketName))
	for name, object := range uploaded {
		if !maps.Equal(object.metadata, map[string]string{metadataKey: metadataValue}) {
			t.Fatalf("%s has the metadata %v", name, object.metadata)
		}
	}
	comesBack := func(gateway *testgateway.Node) {
		t.Helper()
		files.comesBack(t, func(root string) { awsCLI(t, endpoint{url: gateway.S3}).OK("s3", "sync", "s3://"+bucketName, root) })
		now := describeAll(t, gateway.Bucket(bucketName))
		for name, want := range uploaded {
			if !reflect.DeepEqual(now[name], want) {
				t.Fatalf("%s is now %+v, and was %+v", name, now[name], want)
			}
		}
	}

	// Four are left, so both reading and recovery need the peer, which the config does not name.
	stopped := []string{"s3", "sftp"}
	for _, name := range stopped {
		servers[name].Stop()
	}
	comesBack(gateway)

	gateway.Kill()
	recovered := ask[status](t, home, 0, "recover", "--recovery-key", home.Lose())
	if !slices.Equal(recovered.offline(), stopped) || len(recovered.Backends) != 6 || recovered.Segments.Lost > 0 {
		t.Fatalf("recovered %+v", recovered)
	}
	gateway = home.Serve()
	comesBack(gateway)
	gateway.Stop()

	held := map[string]tree{"folder": readTree(t, string(folder[0])), "peer": readTree(t, lender.Dir)}
	for name, server := range servers {
		held[name] = server.Blobs()
	}
	wantNothingToShow(t, files, uploaded, held)
}

func goNetAndALargeFile(t *testing.T) tree {
	t.Helper()
	goroot, err := testgateway.GoEnv("GOROOT")
	must(t, err)
	files := readTree(t, filepath.Join(goroot, "src", "net"))
	if len(files) < 300 {
		t.Fatalf("%s/src/net has only %d files", goroot, len(files))
	}
	files[largeName] = testgateway.Content{Seed: 1, Size: largeSize}.Bytes()
	return files
}

func wantSixKindsInUse(t *testing.T, home *testgateway.Home) {
	t.Helper()
	now := ask[status](t, home, 0, "status")
	var kinds []string
	for _, backend := range now.Backends {
		kinds = append(kinds, backend.Kind)
	}
	if slices.Sort(kinds); !slices.Equal(kinds, []string{"gcs", "local", "peer", "s3", "sftp", "webdav"}) || now.Tolerance != 2 {
		t.Fatalf("after the upload: %+v", now)
	}
	for _, segment := range ask[details](t, home, 0, "stat", bucketName+"/"+largeName).Segments {
		if len(segment.Layouts) != 1 || segment.Layouts[0].Code != "4+2" {
			t.Fatalf("a segment is stored as %+v", segment.Layouts)
		}
	}
}

// A description is what HEAD says of an object.
type description struct {
	etag, contentType string
	modified          time.Time
	metadata          map[string]string
}

func describeAll(t *testing.T, bucket *testgateway.Bucket) map[string]description {
	t.Helper()
	all := map[string]description{}
	for name := range bucket.Sizes() {
		head, err := bucket.Head(name)
		must(t, err)
		all[name] = description{*head.ETag, *head.ContentType, *head.LastModified, head.Metadata}
	}
	return all
}
