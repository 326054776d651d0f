package s3

import (
	"cmp"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/postpolicy"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

// postObject stores the file of a browser's form. Only the form's own signature
// counts: one in the headers would not cover the fields.
func (r *request) postObject() error {
	form, file, err := r.readForm()
	if err != nil {
		return err
	}
	r.caller, r.signature = access.Caller{}, auth.Result{}
	if err := r.identify(r.verifier.VerifyForm(form)); err != nil {
		return err
	}
	r.key = form.Get("Key")
	if r.key == "" {
		return s3err.InvalidArgument.With("The form needs a field named key before its file.")
	}
	if err := checkKey(r.key); err != nil {
		return err
	}
	minSize, maxSize, err := r.checkForm(form)
	if err != nil {
		return err
	}
	if err := r.adoptForm(form); err != nil {
		return err
	}
	options, err := r.newObject()
	if err != nil {
		return err
	}
	content := r.unclaimedPayload(formFile{file}, -1)
	content.limit = min(content.limit, maxSize)
	if content.claim, err = r.checksumClaim(); err != nil {
		return err
	}
	if err := content.expectMD5(form["Content-Md5"]); err != nil {
		return err
	}
	content.keep("")
	q := r.question(r.action)
	options.If, options.IfReplaced = r.writeCondition(q), r.replaceCondition(q)
	options = content.putOptions(options)
	verify := options.Finish
	options.Finish = func(object *safe.Object) error {
		if object.Size < minSize {
			return s3err.EntityTooSmall
		}
		return verify(object)
	}
	object, err := r.bucket.safe.Put(r.ctx, r.key, content, options)
	if err != nil {
		return err
	}
	return r.answerForm(&object)
}

// readForm reads the fields up to the file. What follows the file is ignored, as at Amazon.
func (r *request) readForm() (http.Header, io.Reader, error) {
	mediaType, parameters, err := mime.ParseMediaType(r.header.Get("Content-Type"))
	if err != nil || mediaType != "multipart/form-data" {
		return nil, nil, s3err.PreconditionFailed.With("A POST to a bucket must be multipart/form-data.")
	}
	body := &payload{source: &r.client, limit: smallDocument, tooLarge: s3err.MaxPostPreDataLengthExceededError}
	parts := multipart.NewReader(body, parameters["boundary"])
	form := http.Header{}
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // only the bare EOF means a complete form
			return nil, nil, s3err.InvalidArgument.With("The form needs a field named file.")
		} else if err != nil {
			return nil, nil, formError(err)
		}
		name := http.CanonicalHeaderKey(part.FormName())
		if name == "File" {
			body.limit = math.MaxInt64
			return form, part, fillFileName(form, part.FileName())
		}
		value, err := io.ReadAll(part)
		if err != nil {
			return nil, nil, formError(err)
		}
		if earlier, repeated := form[name]; repeated {
			value = []byte(earlier[0] + "," + string(value))
		}
		form[name] = []string{string(value)}
	}
}

// fillFileName puts the name of the user's file, without its folders, in place of ${filename}.
func fillFileName(form http.Header, path string) error {
	const variable = "${filename}"
	name, added := path[strings.LastIndexByte(path, '\\')+1:], 0
	for _, values := range form {
		if added += strings.Count(values[0], variable) * len(name); added > smallDocument {
			return s3err.MaxPostPreDataLengthExceededError
		}
		values[0] = strings.ReplaceAll(values[0], variable, name)
	}
	return nil
}

func formError(err error) error {
	if _, ours := errors.AsType[s3err.Code](err); ours {
		return err
	}
	return s3err.MalformedPOSTRequest
}

// formFile reports a form that ends within its file as the client's fault.
type formFile struct{ io.Reader }

func (f formFile) Read(p []byte) (int, error) {
	n, err := f.Reader.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // readers end with the bare EOF
		err = formError(err)
	}
	return n, err
}

// checkForm applies the form's policy, if it is signed, and returns the sizes that its file may have.
func (r *request) checkForm(form http.Header) (minSize, maxSize int64, err error) {
	if r.caller.Account == "" {
		return 0, math.MaxInt64, nil
	}
	policy, err := postpolicy.Parse(form.Get("Policy"))
	if err != nil {
		return 0, 0, err
	}
	form.Set("Bucket", r.bucketName)
	return policy.MinSize, policy.MaxSize, policy.Check(form, r.now)
}

// adoptForm makes the fields stand in for the headers of a PUT.
func (r *request) adoptForm(form http.Header) (err error) {
	if canned := form.Get("Acl"); canned != "" {
		form.Set("X-Amz-Acl", canned)
	}
	r.header = form
	if tagging := form.Get("Tagging"); tagging != "" {
		r.wanted.tags, err = tags.ParseXML([]byte(tagging), tags.MaxOnObject)
	}
	return err
}

func (r *request) answerForm(object *safe.Object) error {
	r.describePut(object)
	r.set("Location", r.objectURL())
	target, err := url.Parse(cmp.Or(r.header.Get("Success_action_redirect"), r.header.Get("Redirect")))
	if err == nil && (target.Scheme == "http" || target.Scheme == "https") {
		if target.RawQuery != "" {
			target.RawQuery += "&"
		}
		target.RawQuery += "bucket=" + r.bucketName + "&key=" + auth.Escape(r.key, false) + "&etag=" + auth.Escape(quote(object.ETag), false)
		r.set("Location", target.String())
		return r.reply(http.StatusSeeOther)
	}
	switch r.header.Get("Success_action_status") {
	case "200":
		return r.reply(http.StatusOK)
	case "201":
		document, err := xmldoc.Encode("PostResponse", struct {
			Location, Bucket string
			Key              xmldoc.Text
			ETag             string
		}{r.objectURL(), r.bucketName, xmldoc.Text(r.key), quote(object.ETag)})
		if err == nil {
			r.sendXML(http.StatusCreated, document)
		}
		return err
	}
	return r.reply(http.StatusNoContent)
}
