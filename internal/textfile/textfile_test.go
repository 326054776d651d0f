package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func read(t *testing.T, content string, limit int64) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path, limit)
}

func TestEveryWayOfSaving(t *testing.T) {
	for _, want := range []string{"", "a", "# 日本語 😀 \uFFFD\nname = \"café\"\n\n", "# 一个很长很长很长很长很长很长很长很长很长很长的注释\na=1\n"} {
		for _, saved := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
			unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		} {
			for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
				content, _ := saved.NewEncoder().String(strings.ReplaceAll(want, "\n", lineEnd))
				if got, err := read(t, content, 1000); got != want || err != nil {
					t.Errorf("%v with %q: got %q, %v; want %q", saved, lineEnd, got, err, want)
				}
			}
		}
	}
}

func TestOtherEncodingsNameTheLine(t *testing.T) {
	for content, want := range map[string]string{
		"secret\r\nb\r\ncaf\xe9":                       "file:3: ",
		"secret = 1\nthis is long enough to tell\x00.": "file:2: ",
		"\xff\xfea\x00\n\x00\x00\xd8b\x00":             "file:2: ",
		"\xff\xfea\x00\n\x00b":                         "file:2: ",
		"\xff\xfe\x00\x00a\x00\x00\x00":                "file:1: ",
		"\x00\x00\x00a\x00\x00\x00\n":                  "file:1: ",
		"\xfe\xff\x00a\x00\r\x00\n\xd8\x3d":            "file:2: ",
		"\xef\xbb\xbfsecret\n\n\n\xc3":                 "file:4: ",
	} {
		if _, err := read(t, content, 100); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func TestLimitAndMissingFile(t *testing.T) {
	if got, err := read(t, "1234", 4); got != "1234" || err != nil {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := read(t, "12345", 4); err == nil || !strings.Contains(err.Error(), "limit of 4 bytes") {
		t.Errorf("over the limit: %v", err)
	}
	if _, err := Read(filepath.Join(t.TempDir(), "none"), 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\x3d\xd8\x00\xde"))
	f.Add([]byte("\xef\xbb\xbfa\r\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, _ := Decode(raw)
		if again, whole := Decode([]byte(text)); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") || !whole || again != text {
			t.Errorf("%q is not clean", text)
		}
	})
}
