package e2e

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	byteorder "encoding/binary"
	"encoding/hex"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	// shortestSecret is too long to turn up in ciphertext by chance.
	shortestSecret = 8
	excerptSize    = 24
	// cliPartSize is the size of the parts that the AWS CLI sends, and hashes.
	cliPartSize = 8 * mib
	filterBits  = 22
)

// wantNothingToShow searches the names and bytes of all that each backend holds.
func wantNothingToShow(t *testing.T, files tree, uploaded map[string]description, held map[string]tree) {
	t.Helper()
	s := newSecrets()
	for _, word := range []string{bucketName, metadataKey, metadataValue} {
		s.add("the word "+word, []byte(word))
	}
	for name, data := range files {
		s.addFile(name, data)
		etag, _, _ := strings.Cut(strings.Trim(uploaded[name].etag, `"`), "-")
		sum, err := hex.DecodeString(etag)
		must(t, err)
		s.addHash("the ETag of "+name, sum)
	}
	for backend, stored := range held {
		size := 0
		for name, blob := range stored {
			size += len(blob)
			if found := s.find([]byte(name)); found != "" {
				t.Errorf("%s: the name %s shows %s", backend, name, found)
			}
			if found := s.find(blob); found != "" {
				t.Errorf("%s: the blob %s shows %s", backend, name, found)
			}
		}
		if size < largeSize/4 {
			t.Errorf("%s holds only %d bytes, so the search missed some", backend, size)
		}
	}
}

// secrets finds any of many strings in one pass.
type secrets struct {
	byStart map[uint64][]secret
	filter  *[1 << filterBits]bool
}

type secret struct {
	what  string
	bytes []byte
}

func newSecrets() secrets { return secrets{map[uint64][]secret{}, new([1 << filterBits]bool)} }

func slot(start uint64) uint64 { return start * 0x9e3779b97f4a7c15 >> (64 - filterBits) }

func (s secrets) add(what string, text []byte) {
	if len(text) >= shortestSecret {
		start := byteorder.LittleEndian.Uint64(text)
		s.byStart[start], s.filter[slot(start)] = append(s.byStart[start], secret{what, text}), true
	}
}

// addHash adds only the start of each spelling, so that a shortened hash is found too.
func (s secrets) addHash(what string, sum []byte) {
	start := sum[:shortestSecret+1]
	for _, spelling := range []string{string(start), fmt.Sprintf("%x", start), fmt.Sprintf("%X", start), base64.StdEncoding.EncodeToString(start)} {
		s.add(what, []byte(spelling))
	}
}

func (s secrets) addFile(name string, data []byte) {
	s.add("the name "+name, []byte(name))
	s.add("the base name of "+name, []byte(path.Base(name)))
	for _, hashed := range append(slices.Collect(slices.Chunk(data, cliPartSize)), data) {
		md5Sum, sha256Sum := md5.Sum(hashed), sha256.Sum256(hashed)
		s.addHash("an MD5 of "+name, md5Sum[:])
		s.addHash("a SHA-256 of "+name, sha256Sum[:])
	}
	for piece := range slices.Chunk(data, max(kib, len(data)/4096)) {
		excerpt := piece[:min(len(piece), excerptSize)]
		// A run of one byte might be a shard's padding.
		if len(slices.Compact(slices.Clone(excerpt))) >= shortestSecret {
			s.add("content of "+name, excerpt)
		}
	}
}

// find describes the first secret in data, or returns "". It shares nothing,
// and the race detector would make it twenty times slower.
//
//go:norace
func (s secrets) find(data []byte) string {
	var start uint64
	for end, last := range data {
		start = start>>8 | uint64(last)<<56
		if end < shortestSecret-1 || !s.filter[slot(start)] {
			continue
		}
		for _, candidate := range s.byStart[start] {
			if bytes.HasPrefix(data[end+1-shortestSecret:], candidate.bytes) {
				return candidate.what
			}
		}
	}
	return ""
}

func TestTheSearchForSecretsFindsPlantedOnes(t *testing.T) {
	data, noise := testgateway.Content{Seed: 1, Size: 10 * kib}.Bytes(), testgateway.Content{Seed: 2, Size: kib}.Bytes()
	md5Sum, sha256Sum := md5.Sum(data), sha256.Sum256(data)
	s := newSecrets()
	s.addFile("dir/notes.txt", data)
	if found := s.find(noise); found != "" {
		t.Errorf("found %s in noise", found)
	}
	for _, planted := range [][]byte{
		data[1500:3000], []byte("notes.txt"), md5Sum[:], sha256Sum[:], hex.AppendEncode(nil, md5Sum[:]), hex.AppendEncode(nil, sha256Sum[:]),
	} {
		if s.find(slices.Concat(noise, planted)) == "" || s.find(slices.Concat(planted, noise)) == "" {
			t.Errorf("missed %.40q", planted)
		}
	}
}
