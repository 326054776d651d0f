// Package lifecycle parses a bucket's lifecycle rules and says when they end a
// version or an upload. It deletes nothing itself.
package lifecycle

import (
	"crypto/rand"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

// Root is the name of the document's root element.
const Root = "LifecycleConfiguration"

const (
	maxRules         = 1000
	maxIDLength      = 255
	maxNewerVersions = 100
)

// Config is a bucket's rules.
type Config struct {
	Rules []rule `xml:"Rule"`
}

type rule struct {
	ID                             xmldoc.Text
	Prefix                         *xmldoc.Text
	Filter                         *filter
	Status                         string
	Expiration                     *expiration
	NoncurrentVersionExpiration    *noncurrentExpiration
	AbortIncompleteMultipartUpload *uploadExpiration
	Transitions                    []transition           `xml:"Transition"`
	NoncurrentTransitions          []noncurrentTransition `xml:"NoncurrentVersionTransition"`
}

type transition struct {
	expiration
	StorageClass string
}

type noncurrentTransition struct {
	noncurrentExpiration
	StorageClass string
}

type filter struct {
	Prefix                *xmldoc.Text
	Tags                  []tags.Tag `xml:"Tag"`
	ObjectSizeGreaterThan *int64
	ObjectSizeLessThan    *int64
	And                   *filter
	Stray                 string `xml:",chardata"`
}

type expiration struct {
	Date                      *string
	Days                      *int32
	ExpiredObjectDeleteMarker *bool

	date time.Time
}

type noncurrentExpiration struct {
	NoncurrentDays          int32
	NewerNoncurrentVersions *int
}

type uploadExpiration struct{ DaysAfterInitiation int32 }

// Parse reads and checks a LifecycleConfiguration document. A rule without an id gets one.
func Parse(text []byte) (*Config, error) {
	var config Config
	if err := xmldoc.DecodeExactly(text, Root, &config); err != nil {
		return nil, err
	}
	if len(config.Rules) == 0 || len(config.Rules) > maxRules {
		return nil, s3err.MalformedXML.With("A lifecycle configuration has 1 to %d rules.", maxRules)
	}
	ids := map[xmldoc.Text]bool{}
	for i := range config.Rules {
		r := &config.Rules[i]
		if r.ID == "" {
			r.ID = xmldoc.Text(rand.Text())
		}
		if len(r.ID) > maxIDLength || ids[r.ID] {
			return nil, s3err.InvalidArgument.With("Each rule needs its own ID of at most %d bytes.", maxIDLength)
		}
		ids[r.ID] = true
		if err := r.checkScope(); err != nil {
			return nil, err
		}
		if err := r.checkActions(); err != nil {
			return nil, err
		}
	}
	return &config, nil
}

func (r *rule) checkScope() error {
	switch {
	case r.Status != "Enabled" && r.Status != "Disabled":
		return s3err.MalformedXML.With("A rule's Status is Enabled or Disabled.")
	case r.Filter == nil:
		return nil
	case r.Prefix != nil:
		return s3err.MalformedXML.With("A rule has a Prefix or a Filter, not both.")
	case r.Filter.And != nil && r.Filter.And.And != nil:
		return s3err.MalformedXML.With("And cannot be nested.")
	}
	for f := r.Filter; f != nil; f = f.And {
		if f.Stray = strings.TrimSpace(f.Stray); f.Stray != "" {
			return s3err.MalformedXML.With("A filter holds elements such as Prefix, not text.")
		}
		if above, below := f.ObjectSizeGreaterThan, f.ObjectSizeLessThan; above != nil && (*above < 0 || below != nil && *above >= *below) {
			return s3err.InvalidArgument.With("ObjectSizeGreaterThan must be from zero to below ObjectSizeLessThan.")
		}
	}
	return nil
}

func (r *rule) checkActions() error {
	for _, transition := range r.Transitions {
		if err := transition.check(0); err != nil {
			return err
		}
	}
	noncurrent, uploads := r.NoncurrentVersionExpiration, r.AbortIncompleteMultipartUpload
	switch {
	case len(r.Transitions)+len(r.NoncurrentTransitions) > 0:
		return s3err.NotImplemented.With("Lifecycle rules can expire objects here, but not move them to another storage class.")
	case r.Expiration == nil && noncurrent == nil && uploads == nil:
		return s3err.InvalidRequest.With("A rule needs at least one action.")
	case noncurrent != nil && noncurrent.NoncurrentDays < 1, uploads != nil && uploads.DaysAfterInitiation < 1:
		return s3err.InvalidArgument.With("NoncurrentDays and DaysAfterInitiation must be at least 1.")
	case noncurrent != nil && (noncurrent.kept() < 0 || noncurrent.kept() > maxNewerVersions):
		return s3err.InvalidArgument.With("NewerNoncurrentVersions is at most %d.", maxNewerVersions)
	case r.Filter.hasTags() && (uploads != nil || r.Expiration.removesMarkers()):
		return s3err.InvalidRequest.With("Uploads and delete markers cannot be chosen by tags.")
	case r.Expiration != nil:
		return r.Expiration.check(1)
	}
	return nil
}

func (e *expiration) check(leastDays int32) error {
	switch {
	case e.Date != nil && e.Days != nil, e.removesMarkers() && (e.Date != nil || e.Days != nil),
		e.Date == nil && e.Days == nil && e.ExpiredObjectDeleteMarker == nil:
		return s3err.MalformedXML.With("An action has one of Date, Days and ExpiredObjectDeleteMarker.")
	case e.Days != nil && *e.Days < leastDays:
		return s3err.InvalidArgument.With("Days must be at least %d.", leastDays)
	case e.Date == nil:
		return nil
	}
	date, err := time.Parse(time.RFC3339, *e.Date)
	if err != nil || !date.Equal(date.Truncate(day)) {
		return s3err.InvalidArgument.With("Date must be a midnight in UTC, such as 2030-01-01T00:00:00Z.")
	}
	e.date = date
	return nil
}

func (e *expiration) removesMarkers() bool {
	return e != nil && e.ExpiredObjectDeleteMarker != nil && *e.ExpiredObjectDeleteMarker
}

func (n *noncurrentExpiration) kept() int {
	if n.NewerNoncurrentVersions == nil {
		return 0
	}
	return *n.NewerNoncurrentVersions
}

func (f *filter) hasTags() bool { return f != nil && (len(f.Tags) > 0 || f.And.hasTags()) }
