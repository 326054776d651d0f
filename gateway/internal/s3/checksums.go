package s3

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	checksumPrefix          = "X-Amz-Checksum-"
	checksumAlgorithmHeader = checksumPrefix + "Algorithm"
	checksumTypeHeader      = checksumPrefix + "Type"
	checksumModeHeader      = checksumPrefix + "Mode"
	trailerHeader           = "X-Amz-Trailer"

	crc32OfNothing = "AAAAAA=="
)

// checksumClaim is the algorithm that a sender chose and, if it sent one, its checksum in base64.
type checksumClaim struct {
	algorithm checksum.Algorithm
	value     string
}

func (c checksumClaim) check(actual []byte) error {
	if claimed, ok := c.algorithm.Decode(c.value); !ok || !bytes.Equal(claimed, actual) {
		return s3err.BadDigest.With("The %s that you sent does not match the content.", c.algorithm)
	}
	return nil
}

// parseAlgorithm reads an algorithm's name, which may be empty.
func parseAlgorithm(name string) (checksum.Algorithm, error) {
	algorithm, ok := checksum.Parse(name)
	if !ok && name != "" {
		return "", s3err.NotImplemented.With("The checksum %.64q is not supported. Use CRC32, CRC32C, CRC64NVME, SHA1 or SHA256.", name)
	}
	return algorithm, nil
}

func (r *request) checksumClaim() (checksumClaim, error) {
	var name, value string
	claims := 0
	for header, values := range r.header {
		if header == trailerHeader {
			name, value = strings.TrimPrefix(http.CanonicalHeaderKey(values[0]), checksumPrefix), ""
			claims++
		} else if rest, ok := strings.CutPrefix(header, checksumPrefix); ok && rest != "Algorithm" && rest != "Type" && rest != "Mode" {
			name, value = rest, values[0]
			claims++
		}
	}
	if claims > 1 {
		return checksumClaim{}, s3err.InvalidRequest.With("A request can have one checksum, in a header or in the trailer.")
	}
	// SDKs presign uploads with the CRC32 of an empty body, not knowing the real one.
	if r.signature.Place == auth.InQuery && value == crc32OfNothing && r.query.Get("x-amz-checksum-crc32") == value {
		value = ""
	}
	algorithm, err := parseAlgorithm(cmp.Or(name, r.header.Get("X-Amz-Sdk-Checksum-Algorithm"), r.header.Get(checksumAlgorithmHeader)))
	return checksumClaim{algorithm, value}, err
}

// checksumOf is an object's checksum as clients see it. A composite one ends in the number of parts.
func checksumOf(object *safe.Object) checksumClaim {
	claim := encodeChecksum(object.Checksum.Algorithm, object.Checksum.Value)
	if object.Checksum.Type == checksum.Composite {
		claim.value += "-" + strconv.Itoa(len(object.Parts))
	}
	return claim
}

func encodeChecksum(algorithm string, sum []byte) checksumClaim {
	return checksumClaim{checksum.Algorithm(algorithm), base64.StdEncoding.EncodeToString(sum)}
}

func (r *request) setChecksum(claim checksumClaim, checksumType string) {
	if claim.algorithm != "" && claim.value != "" {
		r.set(claim.algorithm.Header(), claim.value)
		r.set(checksumTypeHeader, checksumType)
	}
}

// checksumElements are the elements by which XML documents give a checksum.
type checksumElements struct {
	ChecksumCRC32, ChecksumCRC32C, ChecksumCRC64NVME, ChecksumSHA1, ChecksumSHA256 string `xml:",omitempty"`
}

func (e *checksumElements) of(algorithm checksum.Algorithm) *string {
	switch algorithm {
	case checksum.CRC32:
		return &e.ChecksumCRC32
	case checksum.CRC32C:
		return &e.ChecksumCRC32C
	case checksum.CRC64NVME:
		return &e.ChecksumCRC64NVME
	case checksum.SHA1:
		return &e.ChecksumSHA1
	case checksum.SHA256:
		return &e.ChecksumSHA256
	}
	return new(string)
}

func (c checksumClaim) elements() (e checksumElements) {
	*e.of(c.algorithm) = c.value
	return e
}
