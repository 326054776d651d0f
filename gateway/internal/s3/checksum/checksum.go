// Package checksum implements S3's additional checksums, for single bodies and
// for objects made of parts.
package checksum

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"hash"
	"hash/crc32"
	"strings"

	"github.com/minio/crc64nvme"
)

// The ways in which a checksum covers an object.
const (
	FullObject = "FULL_OBJECT" // of the content
	Composite  = "COMPOSITE"   // of the parts' checksums
)

// Algorithm is a checksum algorithm, by its name in S3.
type Algorithm string

// The algorithms on offer.
const (
	CRC32     Algorithm = "CRC32"
	CRC32C    Algorithm = "CRC32C"
	CRC64NVME Algorithm = "CRC64NVME"
	SHA1      Algorithm = "SHA1"
	SHA256    Algorithm = "SHA256"
)

const crc64NVMEPolynomial = 0x9a6c9329ac4bc9b5

var algorithms = map[Algorithm]struct {
	header     string
	size       int
	polynomial uint64 // reflected; zero if not a CRC
	new        func() hash.Hash
}{
	CRC32:     {"X-Amz-Checksum-Crc32", 4, crc32.IEEE, func() hash.Hash { return crc32.NewIEEE() }},
	CRC32C:    {"X-Amz-Checksum-Crc32c", 4, crc32.Castagnoli, func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }},
	CRC64NVME: {"X-Amz-Checksum-Crc64nvme", 8, crc64NVMEPolynomial, func() hash.Hash { return crc64nvme.New() }},
	SHA1:      {"X-Amz-Checksum-Sha1", sha1.Size, 0, sha1.New},
	SHA256:    {"X-Amz-Checksum-Sha256", sha256.Size, 0, sha256.New},
}

// Parse finds an algorithm by its name in any case.
func Parse(name string) (Algorithm, bool) {
	algorithm := Algorithm(strings.ToUpper(name))
	_, ok := algorithms[algorithm]
	return algorithm, ok
}

// Header is the canonical name of the header that carries the checksum.
func (a Algorithm) Header() string { return algorithms[a].header }

// New returns a hash that computes the checksum.
func (a Algorithm) New() hash.Hash { return algorithms[a].new() }

// Decode reads a checksum from its base64 form.
func (a Algorithm) Decode(text string) ([]byte, bool) {
	sum, err := base64.StdEncoding.DecodeString(text)
	return sum, err == nil && len(sum) == algorithms[a].size
}

// DefaultType is the type of a multipart upload that names none.
func (a Algorithm) DefaultType() string {
	if a == CRC64NVME {
		return FullObject
	}
	return Composite
}

// Supports reports whether a multipart upload can have a checksum of this type.
func (a Algorithm) Supports(checksumType string) bool {
	return checksumType == a.DefaultType() || checksumType == FullObject && algorithms[a].polynomial != 0
}

// Part is the checksum and the length of one part.
type Part struct {
	Sum  []byte
	Size int64
}

// Join returns the checksum of an object from those of its parts. The
// algorithm must support the type.
func (a Algorithm) Join(checksumType string, parts []Part) []byte {
	if checksumType == FullObject {
		return concatenateCRCs(algorithms[a].polynomial, algorithms[a].size, parts)
	}
	h := a.New()
	for _, part := range parts {
		h.Write(part.Sum)
	}
	return h.Sum(nil)
}
