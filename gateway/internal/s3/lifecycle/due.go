package lifecycle

import (
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

const day = 24 * time.Hour

// Subject is what rules choose by.
type Subject struct {
	Key  string
	Size int64
	Tags map[string]string
}

// Due is the time from which a rule ends something. The zero Due is never.
type Due struct {
	At   time.Time
	Rule string
}

// By reports whether the time has come at now.
func (d Due) By(now time.Time) bool { return !d.At.IsZero() && !now.Before(d.At) }

// Current is when the current version of an object expires.
func (c *Config) Current(s Subject, written time.Time) Due {
	return c.earliest(s, func(r *rule) time.Time { return r.Expiration.after(written) })
}

// Noncurrent is when a version expires that was replaced at the given time and
// has that many newer noncurrent versions.
func (c *Config) Noncurrent(s Subject, replaced time.Time, newer int) Due {
	return c.earliest(s, func(r *rule) time.Time {
		if n := r.NoncurrentVersionExpiration; n != nil && newer >= n.kept() {
			return midnightAfter(replaced, n.NoncurrentDays)
		}
		return time.Time{}
	})
}

// LoneMarker is when a delete marker goes that has no version left under it.
func (c *Config) LoneMarker(key string, written time.Time) Due {
	return c.earliest(Subject{Key: key}, func(r *rule) time.Time {
		if r.Expiration.removesMarkers() {
			return written
		}
		return r.Expiration.after(written)
	})
}

// Upload is when an incomplete upload is aborted.
func (c *Config) Upload(key string, started time.Time) Due {
	return c.earliest(Subject{Key: key}, func(r *rule) time.Time {
		if abort := r.AbortIncompleteMultipartUpload; abort != nil {
			return midnightAfter(started, abort.DaysAfterInitiation)
		}
		return time.Time{}
	})
}

func (c *Config) earliest(s Subject, when func(*rule) time.Time) Due {
	var due Due
	if c == nil {
		return due
	}
	for i := range c.Rules {
		r := &c.Rules[i]
		if r.Status != "Enabled" || !hasPrefix(s.Key, r.Prefix) || !r.Filter.matches(s) {
			continue
		}
		if at := when(r); !at.IsZero() && (due.At.IsZero() || at.Before(due.At)) {
			due = Due{at, string(r.ID)}
		}
	}
	return due
}

func (e *expiration) after(written time.Time) time.Time {
	switch {
	case e == nil:
		return time.Time{}
	case e.Days != nil:
		return midnightAfter(written, *e.Days)
	}
	return e.date
}

// midnightAfter adds days and rounds up to midnight in UTC, as Amazon does.
func midnightAfter(t time.Time, days int32) time.Time {
	return t.UTC().Truncate(day).Add(day).AddDate(0, 0, int(days))
}

func (f *filter) matches(s Subject) bool {
	if f == nil {
		return true
	}
	for _, tag := range f.Tags {
		if value, ok := s.Tags[tag.Key]; !ok || value != tag.Value {
			return false
		}
	}
	return hasPrefix(s.Key, f.Prefix) && f.And.matches(s) &&
		(f.ObjectSizeGreaterThan == nil || s.Size > *f.ObjectSizeGreaterThan) &&
		(f.ObjectSizeLessThan == nil || s.Size < *f.ObjectSizeLessThan)
}

func hasPrefix(key string, prefix *xmldoc.Text) bool {
	return prefix == nil || strings.HasPrefix(key, string(*prefix))
}
