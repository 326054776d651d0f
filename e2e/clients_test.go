package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	bucketURL = "s3://" + bucketName

	awkwardName = "a folder/ü & 日本+%20=#?,;'(1).txt"
	changedName = "notes/changed.txt"
	removedName = "notes/removed.txt"
	// multipartName is over the AWS CLI's and s3cmd's thresholds for multipart uploads.
	multipartName = "film.bin"
)

func TestRealClients(t *testing.T) {
	t.Parallel()
	for name, use := range map[string]func(*testing.T, endpoint){"aws": useAWS, "rclone": useRclone, "restic": useRestic, "s3cmd": useS3cmd} {
		for _, scheme := range []string{"http", "https"} {
			t.Run(name+"/"+scheme, func(t *testing.T) {
				t.Parallel()
				home, at := serveOver(t, scheme)
				use(t, at)
				home.OK("status")
			})
		}
	}
}

// A workspace is a user's folder.
type workspace struct {
	files tree
	root  string
}

func newWorkspace(t *testing.T) workspace {
	t.Helper()
	files := tree{}
	for name, content := range (objects{
		"empty": {}, awkwardName: {Seed: 1, Size: 100}, changedName: {Seed: 2, Size: 5000}, removedName: {Seed: 3, Size: 2 * mib},
		"deep/er/and/deeper/photo.jpg": {Seed: 4, Size: 700 * kib}, multipartName: {Seed: 5, Size: 17 * mib},
	}) {
		files[name] = content.Bytes()
	}
	return workspace{files, files.write(t)}
}

// edit changes one file and removes another.
func (w workspace) edit(t *testing.T) {
	t.Helper()
	w.files[changedName] = []byte("shorter now\n")
	must(t, os.WriteFile(filepath.Join(w.root, changedName), w.files[changedName], 0o600))
	delete(w.files, removedName)
	must(t, os.Remove(filepath.Join(w.root, removedName)))
}

func (w workspace) renamed(from, to string) tree {
	files := maps.Clone(w.files)
	files[to] = files[from]
	delete(files, from)
	return files
}

func wantNoOutput(t *testing.T, what, output string) {
	t.Helper()
	if strings.TrimSpace(output) != "" {
		t.Errorf("%s printed: %s", what, output)
	}
}

func useAWS(t *testing.T, at endpoint) {
	aws, w := awsCLI(t, at), newWorkspace(t)
	aws.OK("s3", "mb", bucketURL)
	aws.OK("s3", "sync", w.root, bucketURL, "--metadata", "colour=blue")
	w.edit(t)
	aws.OK("s3", "sync", w.root, bucketURL, "--delete")
	aws.OK("s3", "mv", bucketURL+"/"+multipartName, bucketURL+"/moved film")
	mentions(t, aws.OK("s3api", "head-object", "--bucket", bucketName, "--key", "moved film"), `"colour": "blue"`)
	w.renamed(multipartName, "moved film").comesBack(t, func(root string) { aws.OK("s3", "sync", bucketURL, root) })
	aws.OK("s3", "rb", "--force", bucketURL)
	wantNoOutput(t, "a listing of no buckets", aws.OK("s3", "ls"))
}

func useRclone(t *testing.T, at endpoint) {
	const remote = "gateway:" + bucketName
	client, w := rclone(t, at), newWorkspace(t)
	client.OK("mkdir", remote)
	client.OK("sync", w.root, remote)
	w.edit(t)
	client.OK("sync", w.root, remote)
	client.OK("check", w.root, remote)
	// rclone keeps the time in metadata, and changes it by copying an object onto itself.
	client.OK("touch", "--timestamp", "2001-02-03T12:00:00", remote+"/"+awkwardName)
	mentions(t, client.OK("lsl", remote+"/"+awkwardName), "2001-02-0")
	// rclone sends a stream in parts, whatever its size.
	tool{client.program.WithInput(w.files[multipartName]), client.flags}.OK("rcat", remote+"/streamed")
	w.files["streamed"] = w.files[multipartName]
	client.OK("moveto", remote+"/"+awkwardName, remote+"/moved")
	w.renamed(awkwardName, "moved").comesBack(t, func(root string) { client.OK("copy", remote, root) })
	client.OK("purge", remote)
	wantNoOutput(t, "a listing of no buckets", client.OK("lsd", "gateway:"))
}

func useRestic(t *testing.T, at endpoint) {
	client, w := restic(t, at), newWorkspace(t)
	restores := func() {
		t.Helper()
		w.files.comesBack(t, func(root string) {
			target := t.TempDir()
			client.OK("restore", "latest", "--target", target)
			must(t, os.CopyFS(root, os.DirFS(filepath.Join(target, w.root))))
		})
	}
	client.OK("init")
	client.OK("backup", w.root)
	restores()
	w.edit(t)
	client.OK("backup", w.root)
	pruned := client.OK("forget", "--keep-last", "1", "--prune")
	mentions(t, pruned, "remove 1 snapshots")
	mentions(t, pruned, "old packs")
	mentions(t, client.OK("check", "--read-data"), "no errors were found")
	restores()
}

func useS3cmd(t *testing.T, at endpoint) {
	client, w := s3cmd(t, at), newWorkspace(t)
	client.OK("mb", bucketURL)
	client.OK("sync", w.root+"/", bucketURL)
	w.edit(t)
	client.OK("sync", "--delete-removed", w.root+"/", bucketURL)
	wantNoOutput(t, "a sync with nothing to do", client.OK("sync", w.root+"/", bucketURL))
	mentions(t, client.OK("info", bucketURL+"/"+multipartName), fmt.Sprint("File size: ", len(w.files[multipartName])))
	client.OK("mv", bucketURL+"/"+multipartName, bucketURL+"/moved film")
	w.renamed(multipartName, "moved film").comesBack(t, func(root string) { client.OK("sync", bucketURL+"/", root+"/") })
	client.OK("del", "--recursive", "--force", bucketURL)
	client.OK("rb", bucketURL)
	wantNoOutput(t, "a listing of no buckets", client.OK("ls"))
}
