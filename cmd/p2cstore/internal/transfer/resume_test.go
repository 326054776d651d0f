package transfer

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestDownloadResumesAndChecksWhatItHad(t *testing.T) {
	data := []byte("0123456789")
	sum := sha256.Sum256(data)
	for name, c := range map[string]struct {
		part    string // what a second try finds
		offsets []int64
	}{
		"intact": {"0123", []int64{4}}, "whole": {"0123456789", []int64{10}},
		"too long": {"0123456789ab", []int64{10}}, "damaged": {"01x3", []int64{4, 0}},
	} {
		dir, cut := t.TempDir(), errors.New("cut")
		r := Resumable{Name: "k", Size: 10, SHA256: sum[:], Fetch: func(w io.Writer, _ int64) error {
			_, _ = w.Write(data[:4])
			return cut
		}}
		_, err := r.Save(dir)
		parts, _ := filepath.Glob(filepath.Join(dir, "*"))
		if !errors.Is(err, cut) || len(parts) != 1 || !strings.HasSuffix(parts[0], ".part") {
			t.Fatalf("%s: got %v, and the files %q", name, err, parts)
		}
		if err := os.WriteFile(parts[0], []byte(c.part), 0o600); err != nil {
			t.Fatal(err)
		}
		var offsets []int64
		r.Fetch = func(w io.Writer, offset int64) error {
			if _, err := r.Save(dir); err == nil || !strings.Contains(err.Error(), "another p2cstore") {
				t.Fatalf("%s: a second download at once got %v", name, err)
			}
			offsets = append(offsets, offset)
			_, err := w.Write(data[offset:])
			return err
		}
		path, err := r.Save(dir)
		got, _ := os.ReadFile(path)
		if left, _ := os.ReadDir(dir); err != nil || !bytes.Equal(got, data) || !slices.Equal(offsets, c.offsets) || len(left) != 1 {
			t.Errorf("%s: got %q, %v from offsets %v, and the files %v", name, got, err, offsets, left)
		}
	}
}

func TestDownloadWithTheWrongHashLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	r := Resumable{Name: "k", Size: 1, SHA256: make([]byte, 32), Fetch: func(w io.Writer, _ int64) error {
		_, err := w.Write([]byte("x"))
		return err
	}}
	_, err := r.Save(filepath.Join(dir, "out"))
	if left, _ := os.ReadDir(dir); !errors.Is(err, errWrongHash) || len(left) > 0 {
		t.Errorf("got %v, and the files %v", err, left)
	}
}
