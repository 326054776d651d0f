package transfer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantOnly(t *testing.T, path, want string) {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if string(content) != want || len(entries) != 1 {
		t.Fatalf("found %q among %v, want %q alone", content, entries, want)
	}
}

func TestLocalName(t *testing.T) {
	for name, want := range map[string]string{
		"a/b/report.pdf": "report.pdf", "../../.profile": "_.profile", `..\x.exe`: "x.exe", "..": "_..",
		"dir/": "dir", "/": "_", "-rf": "_-rf", "a\nb": "a_b", strings.Repeat("é", 500): strings.Repeat("é", 120),
	} {
		if got := localName(name); got != want {
			t.Errorf("localName(%q) = %q, want %q", name, got, want)
		}
	}
}

func TestACutDownloadLeavesTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	must(t, Save(path, strings.NewReader("old")))
	if err := Save(path, io.MultiReader(strings.NewReader("partial"), iotest.ErrReader(context.Canceled))); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	wantOnly(t, path, "old")
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestSaveNewSparesAFileThatAppearsMeanwhile(t *testing.T) {
	dir := t.TempDir()
	path, err := SaveNew(dir, "out", readerFunc(func([]byte) (int, error) {
		must(t, os.WriteFile(filepath.Join(dir, "out"), []byte("theirs"), 0o600))
		return 0, io.EOF
	}))
	if err == nil {
		t.Fatal("no error")
	}
	wantOnly(t, path, "theirs")
}

func TestASpoolIsEncrypted(t *testing.T) {
	plain := bytes.Repeat([]byte("secret "), 10000)
	source := Source{Path: filepath.Join(t.TempDir(), "stream"), Size: -1}
	must(t, os.WriteFile(source.Path, plain, 0o600))
	must(t, source.Spool(t.Context(), &ui.Console{}, t.TempDir()))
	defer source.Close()
	raw, err := io.ReadAll(io.NewSectionReader(source.spool.file, 0, source.Size))
	must(t, err)
	again, err := io.ReadAll(source.spool.open())
	must(t, err)
	if len(raw) != len(plain) || bytes.Contains(raw, []byte("secret")) || !bytes.Equal(again, plain) {
		t.Fatal("the spool is readable, or does not give the stream back")
	}
}

func TestAFileThatShrinksIsAnError(t *testing.T) {
	source := Source{Path: filepath.Join(t.TempDir(), "log"), Name: "log", Size: 1 << 20}
	must(t, os.WriteFile(source.Path, make([]byte, source.Size), 0o600))
	uploader := Uploader{Progress: new(ui.Console).Progress(0), Send: func(_ context.Context, _ string, _ api.Upload, body io.Reader) (api.Stored, error) {
		must(t, os.Truncate(source.Path, 10))
		_, err := io.Copy(io.Discard, body)
		return api.Stored{}, err
	}}
	if _, err := uploader.one(t.Context(), source); err == nil || !strings.Contains(err.Error(), "shrank") {
		t.Fatal(err)
	}
}

func TestASilentStreamCanBeCancelled(t *testing.T) {
	silent, writer := io.Pipe()
	defer writer.Close()
	ctx, cancel := context.WithCancel(t.Context())
	stream, err := Source{Path: Stdin, Size: -1}.open(ctx, silent)
	must(t, err)
	cancel()
	if _, err := io.ReadAll(stream); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}
