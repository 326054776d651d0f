package s3

import (
	"crypto/md5"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const (
	aes256           = "AES256"
	customerKeySize  = 32
	encryptionHeader = "X-Amz-Server-Side-Encryption"

	customerAlgorithmSuffix = "Server-Side-Encryption-Customer-Algorithm"
	customerKeySuffix       = "Server-Side-Encryption-Customer-Key"
	customerKeyMD5Suffix    = "Server-Side-Encryption-Customer-Key-Md5"
)

// customerHeaders names the three headers of SSE-C.
type customerHeaders struct{ algorithm, key, md5 string }

var (
	objectKeyHeaders = customerHeaders{"X-Amz-" + customerAlgorithmSuffix, "X-Amz-" + customerKeySuffix, "X-Amz-" + customerKeyMD5Suffix}
	sourceKeyHeaders = customerHeaders{
		"X-Amz-Copy-Source-" + customerAlgorithmSuffix, "X-Amz-Copy-Source-" + customerKeySuffix, "X-Amz-Copy-Source-" + customerKeyMD5Suffix,
	}
)

// customerKey returns the client's own key, or nil if it sent none.
func (r *request) customerKey(names customerHeaders) ([]byte, error) {
	algorithm, encoded, digest := r.header.Get(names.algorithm), r.header.Get(names.key), r.header.Get(names.md5)
	if algorithm == "" && encoded == "" && digest == "" {
		return nil, nil
	}
	key, err := base64.StdEncoding.DecodeString(encoded)
	sum := md5.Sum(key)
	switch {
	case algorithm == "" || encoded == "" || digest == "":
		return nil, s3err.InvalidArgument.With("Encryption with a customer key needs the algorithm, the key and the key's MD5.")
	case algorithm != aes256:
		return nil, s3err.InvalidEncryptionAlgorithmError
	case err != nil || len(key) != customerKeySize:
		return nil, s3err.InvalidArgument.With("A customer key is the base64 of %d bytes.", customerKeySize)
	case base64.StdEncoding.EncodeToString(sum[:]) != digest:
		return nil, s3err.InvalidArgument.With("The MD5 of the customer key does not match the key.")
	}
	return key, nil
}

// wantedEncryption returns how a new object is to be labelled, or the customer's key.
// Everything is encrypted under the safe's keys in any case.
func (r *request) wantedEncryption() (label string, customerKey []byte, err error) {
	if customerKey, err = r.customerKey(objectKeyHeaders); err != nil {
		return "", nil, err
	}
	label = r.header.Get(encryptionHeader)
	if label != "" && customerKey != nil {
		return "", nil, s3err.InvalidArgument.With("A customer key cannot be combined with x-amz-server-side-encryption.")
	}
	if kmsKey := r.header.Get(encryptionHeader + "-Aws-Kms-Key-Id"); label != "" || kmsKey != "" {
		return label, nil, checkEncryption(label, kmsKey)
	}
	if customerKey == nil && encryptionDocument.in(r.bucket) != nil {
		label = aes256
	}
	return label, customerKey, nil
}

func checkEncryption(algorithm, kmsKey string) error {
	if strings.HasPrefix(algorithm, "aws:kms") {
		return s3err.NotImplemented.With("There is no KMS here. Use AES256 or a customer key.")
	}
	if algorithm != aes256 || kmsKey != "" {
		return s3err.InvalidArgument.With("Server-side encryption must be AES256, with no KMS key.")
	}
	return nil
}

func (r *request) setEncryption(label string, customerKey bool) {
	r.set(encryptionHeader, label)
	if customerKey {
		r.set(objectKeyHeaders.algorithm, aes256)
		r.set(objectKeyHeaders.md5, r.header.Get(objectKeyHeaders.md5))
	}
}

func (r *request) putBucketEncryption() error {
	var configuration struct {
		Rule struct {
			ApplyServerSideEncryptionByDefault struct {
				SSEAlgorithm   string
				KMSMasterKeyID string `xml:",omitempty"`
			}
			BucketKeyEnabled bool
			Blocked          *struct{ EncryptionType string } `xml:"BlockedEncryptionTypes"`
		}
	}
	if err := r.readXML(smallDocument, encryptionDocument.root, &configuration); err != nil {
		return err
	}
	if blocked := configuration.Rule.Blocked; blocked != nil && blocked.EncryptionType != "NONE" {
		return s3err.NotImplemented.With("BlockedEncryptionTypes is not supported. Deny customer keys with a bucket policy.")
	}
	byDefault := configuration.Rule.ApplyServerSideEncryptionByDefault
	if err := checkEncryption(byDefault.SSEAlgorithm, byDefault.KMSMasterKeyID); err != nil {
		return err
	}
	return encryptionDocument.putXML(r, http.StatusOK, configuration, nil)
}
