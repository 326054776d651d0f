package s3

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	maxBulkKeys = 1000
	// deletesAtOnce is how many deletions wait together, and so can share a commit.
	deletesAtOnce = 128
)

// deletion is one key or version to delete, with the conditions on it.
type deletion struct {
	Key, version                 string
	ETag, LastModifiedTime, Size string
}

// listedDeletion is an entry of a bulk delete.
type listedDeletion struct {
	Key                          string
	VersionID                    *string `xml:"VersionId"`
	ETag, LastModifiedTime, Size *string
}

// parse refuses an empty element, which must not come to mean the current version, or no condition.
func (l listedDeletion) parse() (d deletion, err error) {
	text := func(element *string) string {
		if element == nil {
			return ""
		}
		if *element == "" {
			err = s3err.InvalidArgument.With("VersionId, ETag, LastModifiedTime and Size cannot be empty.")
		}
		return *element
	}
	d = deletion{l.Key, text(l.VersionID), text(l.ETag), text(l.LastModifiedTime), text(l.Size)}
	return d, err
}

// errNothingThere ends a conditional deletion of a missing object, which succeeds without leaving a marker.
var errNothingThere = errors.New("nothing to delete")

func (d deletion) condition() (func(*safe.Object) error, error) {
	if d.ETag == "" && d.LastModifiedTime == "" && d.Size == "" {
		return func(*safe.Object) error { return nil }, nil
	}
	when, isDate := parseDate(d.LastModifiedTime)
	size, sizeErr := strconv.ParseInt(d.Size, 10, 64)
	if d.LastModifiedTime != "" && !isDate || d.Size != "" && sizeErr != nil {
		return nil, s3err.InvalidArgument.With("The time or the size in the condition is malformed.")
	}
	return func(target *safe.Object) error {
		switch {
		case target == nil:
			return errNothingThere
		case d.ETag != "" && (target.DeleteMarker || !matchesETag(d.ETag, target.ETag)),
			d.LastModifiedTime != "" && when.Unix() != target.Modified.Unix(),
			d.Size != "" && size != target.Size:
			return s3err.PreconditionFailed
		}
		return nil
	}, nil
}

// remove authorizes and carries out one deletion. It does not touch the response.
func (r *request) remove(d deletion) (safe.Object, error) {
	q := r.question(r.action)
	q.key, q.version, q.ifMatch = d.Key, d.version, d.ETag
	if err := checkKey(d.Key); err != nil { // first, so that no policy is matched against megabytes
		return safe.Object{}, err
	}
	if err := r.authorize(q); err != nil {
		return safe.Object{}, err
	}
	condition, err := d.condition()
	if err != nil {
		return safe.Object{}, err
	}
	object, err := r.bucket.safe.Delete(r.ctx, d.Key, safe.DeleteOptions{
		Version:          d.version,
		BypassGovernance: r.bypassesGovernance(q),
		Owner:            storedOwner(r.bucket.OwnerOf(r.writer())),
		IfReplaced:       r.replaceCondition(q),
		If: func(target *safe.Object) error {
			return cmp.Or(r.authorizeEnding(q, target, namesETag(d.ETag) || d.LastModifiedTime+d.Size != ""), condition(target))
		},
	})
	if errors.Is(err, errNothingThere) {
		err = nil
	}
	return object, err
}

func (r *request) deleteObject() error {
	object, err := r.remove(deletion{
		Key: r.key, version: r.version, ETag: r.joined("If-Match"),
		LastModifiedTime: r.header.Get("X-Amz-If-Match-Last-Modified-Time"), Size: r.header.Get("X-Amz-If-Match-Size"),
	})
	if err != nil {
		return err
	}
	r.setVersion(r.version)
	if object.DeleteMarker {
		r.set("X-Amz-Delete-Marker", "true")
		r.setVersion(object.Version)
	}
	return r.reply(http.StatusNoContent)
}

type deletionResult struct {
	Key                   xmldoc.Text
	VersionID             string `xml:"VersionId,omitempty"`
	DeleteMarker          bool   `xml:",omitempty"`
	DeleteMarkerVersionID string `xml:"DeleteMarkerVersionId,omitempty"`
	Code, Message         string `xml:",omitempty"`
}

func (r *request) deleteObjects() error {
	// Spares us a large body from someone whom nothing could grant a single key.
	if r.caller.ReadOnly || !r.caller.Sees(r.bucketName) {
		return s3err.AccessDenied
	}
	if r.caller.Account == "" && r.bucket.Policy == nil {
		if err := r.authorize(r.question(r.action)); err != nil {
			return err
		}
	}
	var list struct {
		Quiet   bool
		Objects []listedDeletion `xml:"Object"`
	}
	if err := r.readExactXML(largeDocument, "Delete", &list); err != nil {
		return err
	}
	if len(list.Objects) == 0 || len(list.Objects) > maxBulkKeys {
		return s3err.MalformedXML.With("A bulk delete names 1 to %d objects.", maxBulkKeys)
	}
	outcomes := make([]deletionResult, len(list.Objects))
	var group errgroup.Group
	group.SetLimit(deletesAtOnce)
	for i, d := range list.Objects {
		group.Go(func() error {
			outcomes[i] = r.removeListed(d)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	var result struct{ Deleted, Error []deletionResult }
	for _, outcome := range outcomes {
		if outcome.Code != "" {
			result.Error = append(result.Error, outcome)
		} else if !list.Quiet {
			result.Deleted = append(result.Deleted, outcome)
		}
	}
	return r.replyXML("DeleteResult", result)
}

func (r *request) removeListed(listed listedDeletion) deletionResult {
	d, err := listed.parse()
	result := deletionResult{Key: xmldoc.Text(d.Key), VersionID: d.version}
	var object safe.Object
	if err == nil {
		object, err = r.remove(d)
	}
	if err != nil {
		r.logFailure(err)
		code, message := translate(err)
		result.Code, result.Message = code.Name(), message
	} else if object.DeleteMarker {
		result.DeleteMarker, result.DeleteMarkerVersionID = true, object.Version
	}
	return result
}
