package safe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"testing"
	"testing/fstest"

	"golang.org/x/sync/errgroup"
)

func TestFSPassesFSTestAndLeavesOutWhatIsNoPath(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.must(w.safe().Configure(w.ctx, func(s *Settings) error {
		s.Versioning = VersioningEnabled
		return nil
	}))
	files := []string{"a-b", "a/b", "a/c/d é", "top"}
	for i, name := range slices.Concat(files, []string{"a", "/rooted", "a//b", "a/./b", "a/..", ".", "marker/", "gone", "was/gone"}) {
		w.put(name, content(uint64(i), 10*i))
	}
	w.remove("gone")
	w.remove("was/gone")
	fsys := w.safe().FS(w.ctx)
	w.must(fstest.TestFS(fsys, files...))

	var walked []string
	w.must(fs.WalkDir(fsys, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			name += "/"
		}
		walked = append(walked, name)
		return err
	}))
	w.want(slices.Equal(walked, []string{"./", "a/", "a/b", "a/c/", "a/c/d é", "a-b", "marker/", "top"}), "got %q", walked)
	for name, want := range map[string]error{"gone": fs.ErrNotExist, "was": fs.ErrNotExist, "top/x": fs.ErrNotExist, "a//b": fs.ErrInvalid} {
		_, err := fsys.Open(name)
		w.wantError(err, want)
		_, err = fs.Stat(fsys, name)
		w.wantError(err, want)
	}
	w.putWith("locked", []byte("x"), PutOptions{CustomerKey: make([]byte, 32)})
	_, err := fsys.Open("locked")
	w.wantError(err, fs.ErrPermission)
}

func TestAFolderHidesItsFileAcrossPages(t *testing.T) {
	slow(t)
	t.Parallel()
	w := newWorld(t, 1)
	var writers errgroup.Group
	writers.SetLimit(200)
	for i := range maxPage {
		writers.Go(func() error { return w.tryPut(fmt.Sprint("a-", i), nil) })
	}
	w.must(errors.Join(writers.Wait(), w.tryPut("a", nil), w.tryPut("a/b", nil)))
	entries, err := fs.ReadDir(w.safe().FS(w.ctx), ".")
	w.must(err)
	w.want(len(entries) == maxPage+1 && entries[0].Name() == "a" && entries[0].IsDir(), "got %d entries, from %v", len(entries), entries[0])
}

func TestAnOpenFileKeepsItsVersionInAnyRange(t *testing.T) {
	t.Parallel()
	for _, compress := range []bool{false, true} {
		w := newWorld(t, 3)
		w.must(w.safe().SetManifest(w.ctx, func(m *Manifest) { m.Compress = compress }))
		parts := [][]byte{content(1, 300_000), content(2, 100), content(3, 70_000)}
		u, err := w.safe().StartUpload(w.ctx, "x", Attributes{}, nil)
		w.must(err)
		for i, part := range parts {
			_, err = w.safe().PutPart(w.ctx, "x", u.ID, i+1, bytes.NewReader(part), PutOptions{Size: -1})
			w.must(err)
		}
		_, err = w.safe().CompleteUpload(w.ctx, "x", u.ID, CompleteOptions{})
		w.must(err)
		file, err := w.safe().FS(w.ctx).Open("x")
		w.must(err)
		w.put("x", content(4, 9000))
		w.collect(0)

		want := slices.Concat(parts...)
		for _, from := range []int{0, 65_536, 270_000, 299_999, 300_050, 300_100, 366_000, len(want)} {
			got := make([]byte, 5000)
			n, err := file.(io.ReaderAt).ReadAt(got, int64(from))
			w.want(bytes.Equal(got[:n], want[from:min(from+5000, len(want))]) && errors.Is(err, io.EOF) == (n < 5000), "ReadAt %d: %d bytes, %v", from, n, err)
			_, err = file.(io.Seeker).Seek(int64(from-len(want)), io.SeekEnd)
			w.must(err)
			got, err = io.ReadAll(file)
			w.want(err == nil && bytes.Equal(got, want[from:]), "Read from %d on: %d bytes, %v", from, len(got), err)
		}
		w.must(file.Close())
		_, err = file.Read(make([]byte, 1))
		w.wantError(err, fs.ErrClosed)
	}
}
