package s3

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/cors"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/lifecycle"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/policy"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

// bucket is a safe with its settings parsed. It never changes; new settings make a new one.
type bucket struct {
	access.Bucket
	safe      *safe.Safe
	settings  safe.Settings
	cors      *cors.Config
	lifecycle *lifecycle.Config
}

// loadBucket returns the bucket as it is now, and parses its documents only if they have changed.
func (h *Handler) loadBucket(name string) (*bucket, error) {
	s, err := h.store.Safe(name)
	if err != nil {
		return nil, err
	}
	settings := s.Settings()
	if cached, ok := h.buckets.Get(name); ok && cached.safe == s && sameSettings(cached.settings, settings) {
		return cached, nil
	}
	b, err := parseBucket(s, settings)
	if err == nil {
		h.buckets.Add(b.Name, b)
	}
	return b, err
}

func sameSettings(a, b safe.Settings) bool {
	return a.Owner == b.Owner && a.Versioning == b.Versioning && a.ObjectLock == b.ObjectLock &&
		a.DefaultRetention == b.DefaultRetention && maps.EqualFunc(a.Documents, b.Documents, bytes.Equal)
}

func parseBucket(s *safe.Safe, settings safe.Settings) (*bucket, error) {
	b := &bucket{Bucket: access.Bucket{Name: s.Name(), Owner: keys.AccountOf(settings.Owner)}, safe: s, settings: settings}
	for name, text := range settings.Documents {
		var err error
		switch name {
		case aclDocument.name:
			err = json.Unmarshal(text, &b.ACL)
		case policyDocument.name:
			b.Policy, err = policy.Parse(text, b.Name)
		case corsDocument.name:
			b.cors, err = cors.Parse(text)
		case lifecycleDocument.name:
			b.lifecycle, err = lifecycle.Parse(text)
		case blockDocument.name:
			err = xmldoc.Decode(text, blockDocument.root, &b.Block)
		case ownershipDocument.name:
			var controls ownershipControls
			err = xmldoc.Decode(text, ownershipDocument.root, &controls)
			b.Ownership = controls.Rule.ObjectOwnership
		}
		if err != nil {
			// Not wrapped: this is the gateway's fault, whatever code the parser chose.
			return nil, fmt.Errorf("read the stored %s of bucket %s: %s", name, b.Name, err.Error())
		}
	}
	return b, nil
}

func (b *bucket) versioned() bool { return b.settings.Versioning != safe.Unversioned }

// checkOwner applies an x-amz-expected-bucket-owner header.
func (b *bucket) checkOwner(expected string) error {
	if b != nil && expected != "" && expected != b.Owner {
		return s3err.AccessDenied
	}
	return nil
}
