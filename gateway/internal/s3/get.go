package s3

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/byterange"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const defaultContentType = "binary/octet-stream"

// selection is the bytes of an object that a read asks for.
type selection struct {
	byterange.Range
	partial bool
	part    *safe.Part // if they are one part of a multipart object
}

func (r *request) headObject() error {
	customerKey, err := r.readKey()
	if err != nil {
		return err
	}
	object, err := r.stat()
	if err != nil {
		return err
	}
	selected, err := r.selectBytes(&object, customerKey)
	if err != nil {
		return err
	}
	return r.reply(r.describeRead(&object, selected))
}

func (r *request) getObject() error {
	customerKey, err := r.readKey()
	if err != nil {
		return err
	}
	var selected selection
	reader, err := r.open(r.question(r.action), customerKey, func(object *safe.Object) (_ byterange.Range, err error) {
		selected, err = r.selectBytes(object, customerKey)
		return selected.Range, err
	})
	if err != nil {
		return err
	}
	defer reader.Close()
	if err := reader.Prime(); err != nil {
		return err
	}
	object := reader.Object()
	r.client.WriteHeader(r.describeRead(&object, selected))
	if sent, err := io.Copy(&r.client, reader); err != nil || sent != selected.Length {
		if r.client.writeErr == nil {
			r.logFailure(cmp.Or(err, io.ErrUnexpectedEOF))
		}
		// The status line is out, so only a broken connection can tell the client.
		panic(http.ErrAbortHandler)
	}
	return nil
}

// open starts to read q's object. Access and choose see the very version that is read.
func (r *request) open(q question, customerKey []byte, choose func(*safe.Object) (byterange.Range, error)) (*safe.Reader, error) {
	found := false
	reader, err := q.bucket.safe.Get(r.ctx, q.key, safe.GetOptions{
		Version:     q.version,
		CustomerKey: customerKey,
		Range: func(object safe.Object) (offset, length int64, err error) {
			found = true
			if err := r.authorizeVersion(q, &object); err != nil {
				return 0, 0, err
			}
			chosen, err := choose(&object)
			return chosen.Offset, chosen.Length, err
		},
	})
	if err != nil && !found {
		return nil, r.lookupError(q, err)
	}
	return reader, err
}

// readKey checks the arguments of a read, and returns its customer key.
func (r *request) readKey() ([]byte, error) {
	if r.header.Get(encryptionHeader) != "" {
		return nil, s3err.InvalidArgument.With("x-amz-server-side-encryption belongs to writes, not to reads.")
	}
	for name := range r.query {
		if r.caller.Account == "" && strings.HasPrefix(name, "response-") {
			return nil, s3err.InvalidRequest.With("Only a signed request can override response headers.")
		}
	}
	return r.customerKey(objectKeyHeaders)
}

func (r *request) selectBytes(object *safe.Object, customerKey []byte) (selection, error) {
	if err := r.bucket.safe.CheckCustomerKey(*object, customerKey); err != nil {
		return selection{}, err
	}
	if err := r.checkRead(objectConditions, object); err != nil {
		if errors.Is(err, s3err.NotModified) {
			r.setValidators(object)
		}
		return selection{}, err
	}
	header := r.header.Get("Range")
	if r.query.Has("partNumber") {
		if header != "" {
			return selection{}, s3err.InvalidRequest.With("A read can name a range or a part, not both.")
		}
		return r.selectPart(object)
	}
	if validator := r.header.Get("If-Range"); validator != "" && validator != quote(object.ETag) && validator != lastModified(object) {
		header = ""
	}
	bytes, partial, err := byterange.Parse(header, object.Size)
	if err != nil {
		r.set("Content-Range", "bytes */"+strconv.FormatInt(object.Size, 10))
	}
	return selection{Range: bytes, partial: partial}, err
}

// selectPart counts parts by position, so that a client can read 1 to x-amz-mp-parts-count.
func (r *request) selectPart(object *safe.Object) (selection, error) {
	number, err := r.partNumber()
	if err != nil {
		return selection{}, err
	}
	if number > max(len(object.Parts), 1) {
		return selection{}, s3err.InvalidPart.With("The object has no part %d.", number)
	}
	selected := selection{Range: byterange.Range{Length: object.Size}}
	if len(object.Parts) > 0 {
		for _, before := range object.Parts[:number-1] {
			selected.Offset += before.Size
		}
		selected.part = &object.Parts[number-1]
		selected.Length = selected.part.Size
	}
	selected.partial = selected.Length > 0
	return selected, nil
}

func lastModified(object *safe.Object) string { return modified(object).Format(http.TimeFormat) }

// setValidators sets the headers that a 304 shares with a 200.
func (r *request) setValidators(object *safe.Object) {
	r.set("ETag", quote(object.ETag))
	r.set("Last-Modified", lastModified(object))
	r.set("Cache-Control", headerValue(object.Headers["Cache-Control"]))
	r.set("Expires", headerValue(object.Headers["Expires"]))
	r.setVersion(object.Version)
}

// describeRead sets the headers of a GET or HEAD, and returns its status.
func (r *request) describeRead(object *safe.Object, selected selection) int {
	r.setValidators(object)
	r.setContentHeaders(object)
	r.set("Accept-Ranges", "bytes")
	r.set("Content-Length", strconv.FormatInt(selected.Length, 10))
	r.set(storageClassHeader, headerValue(object.StorageClass))
	r.setEncryption(object.Encryption, object.CustomerKey)
	if object.Latest {
		r.setExpiration(object)
	}
	r.setGuardedHeaders(object)
	if selected.part != nil {
		r.set("X-Amz-Mp-Parts-Count", strconv.Itoa(len(object.Parts)))
	}
	if strings.EqualFold(r.header.Get(checksumModeHeader), "ENABLED") {
		if selected.part != nil {
			r.setChecksum(encodeChecksum(object.Checksum.Algorithm, selected.part.Checksum), object.Checksum.Type)
		} else if selected.Length == object.Size {
			r.setChecksum(checksumOf(object), object.Checksum.Type)
		}
	}
	if !selected.partial {
		return http.StatusOK
	}
	r.set("Content-Range", selected.ContentRange(object.Size))
	return http.StatusPartialContent
}

func (r *request) setContentHeaders(object *safe.Object) {
	if object.Headers["Content-Type"] == "" {
		r.set("Content-Type", defaultContentType)
	}
	for _, name := range storedHeaders {
		value := object.Headers[name]
		if len(r.query) > 0 && name != redirectHeader {
			value = cmp.Or(r.query.Get("response-"+strings.ToLower(name)), value)
		}
		r.set(name, headerValue(value))
	}
	for name, value := range object.Metadata {
		r.client.Header()[metadataPrefix+strings.ToLower(name)] = []string{headerValue(value)}
	}
}

// setGuardedHeaders sets what reading the object is not enough to learn.
func (r *request) setGuardedHeaders(object *safe.Object) {
	may := func(action access.Action) bool { return r.authorizeVersion(r.question(action), object) == nil }
	if len(object.Tags) > 0 && may(access.GetTags) {
		r.set("X-Amz-Tagging-Count", strconv.Itoa(len(object.Tags)))
	}
	if object.Retention.Mode != "" && may(access.GetRetention) {
		r.set(lockModeHeader, modeName(object.Retention.Mode))
		r.set(lockUntilHeader, xmldoc.Time(object.Retention.Until))
	}
	if object.LegalHold && may(access.GetLegalHold) {
		r.set(legalHoldHeader, holdOn)
	}
}
