package s3

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

// readDocument returns a whole, verified body of at most limit bytes.
func (r *request) readDocument(limit int64) ([]byte, error) {
	var claim checksumClaim
	if !r.query.Has("uploadId") { // the checksum headers of a completion describe the object
		var err error
		if claim, err = r.checksumClaim(); err != nil {
			return nil, err
		}
	}
	p, err := r.openBody(claim)
	if err != nil {
		return nil, err
	}
	p.keep("")
	p.limit, p.tooLarge = limit, s3err.MaxMessageLengthExceeded.With("This request's body can be at most %d bytes.", limit)
	if p.size > limit {
		return nil, p.tooLarge
	}
	if limit > smallDocument && (p.size < 0 || p.size > smallDocument) {
		if err := r.reserveDocument(); err != nil {
			return nil, err
		}
	}
	text, err := io.ReadAll(p)
	if err != nil {
		return nil, err
	}
	if p.size >= 0 && int64(len(text)) != p.size {
		return nil, s3err.IncompleteBody
	}
	md5Sum, sha256Sum := md5.Sum(text), sha256.Sum256(text)
	return text, p.verify(hex.EncodeToString(md5Sum[:]), sha256Sum[:])
}

func (r *request) readXML(limit int64, root string, into any) error {
	text, err := r.readDocument(limit)
	if err != nil {
		return err
	}
	return xmldoc.Decode(text, root, into)
}

// readExactXML is readXML for a document that deletes or protects.
func (r *request) readExactXML(limit int64, root string, into any) error {
	text, err := r.readDocument(limit)
	if err != nil {
		return err
	}
	return xmldoc.DecodeExactly(text, root, into)
}

// reserveDocument waits for one of the few places for a large document, which
// bound their memory. There are three kinds, so that nobody keeps their betters waiting.
func (r *request) reserveDocument() error {
	places := r.guestDocuments
	if r.caller.Account == keys.Root && r.caller.Safe == "" {
		places = r.rootDocuments
	} else if r.caller.Account == r.bucket.Owner {
		places = r.ownerDocuments
	}
	ctx, cancel := context.WithTimeout(r.ctx, r.patience)
	defer cancel()
	select {
	case places <- struct{}{}:
		r.documentPlace = places
		return nil
	case <-ctx.Done():
		return s3err.SlowDown
	}
}

func (r *request) releaseDocument() {
	if r.documentPlace != nil {
		<-r.documentPlace
	}
}
