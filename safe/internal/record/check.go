package record

import (
	"crypto/sha256"
	"errors"
	"reflect"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// The limits on what is stored.
const (
	MaxNameLength = 1024
	MaxObjectSize = 5 << 40
	// InlineLimit is the most content that rides inside its log record.
	InlineLimit = 4 << 10
)

// ValidName says whether an object may have a name.
func ValidName(name string) bool {
	return name != "" && len(name) <= MaxNameLength && utf8.ValidString(name)
}

// LaneTag is what the ids of a lane's versions carry, so that no two lanes make the same id.
func LaneTag(lane ID) [4]byte { return [4]byte(lane[:]) }

// Tag returns the LaneTag in the id.
func (k Key) Tag() [4]byte { return [4]byte(k.ID[8:]) }

func (v Version) possible() bool {
	left := v.Info.Size
	for _, s := range v.Body.Slices {
		if !s.Possible() || s.Length > left {
			return false
		}
		left -= s.Length
	}
	return ValidName(v.Key.Name) && v.Info.Size <= MaxObjectSize && left == 0 && (len(v.Info.SHA256) == 0 || len(v.Info.SHA256) == sha256.Size)
}

// Possible is NameChange.Possible for a slice.
func (s Slice) Possible() bool {
	plain := s.PlainSize()
	return (s.Zip == nil || s.Zip.possible(s.Size)) && s.Size >= 1 && s.Size <= 2*MaxObjectSize && s.Offset >= 0 && s.Length >= 1 && s.Offset <= plain && s.Length <= plain-s.Offset &&
		(len(s.Inline) == 0 || s.Size <= InlineLimit && int64(len(s.Inline)) == seal.SealedSize(s.Size))
}

func (z Zip) possible(stored int64) bool {
	return z.Size >= 1 && z.Size <= MaxObjectSize && z.Stride >= 1 && z.Stride <= MaxObjectSize && z.Stride%seal.FrameSize == 0 &&
		int64(len(z.Marks)) == (z.Size-1)/z.Stride && slices.IsSorted(z.Marks) &&
		(len(z.Marks) == 0 || z.Marks[0] > 0 && z.Marks[len(z.Marks)-1] < stored)
}

// ErrBadTime means a time that has no form in RFC 3339, and so could not be read back.
var ErrBadTime = errors.New("a time must lie in the years 0 to 9999, in UTC")

// Check refuses changes that could be written to the log, and not read from it.
func (c Changes) Check() error {
	if slices.ContainsFunc(c.Names, NameChange.hasBadTime) {
		return ErrBadTime
	}
	return nil
}

func (c NameChange) hasBadTime() bool {
	var a Attributes
	var parts []PartInfo
	switch {
	case c.Version != nil:
		a, parts = c.Version.Info.Attributes, c.Version.Body.Parts
	case c.Upload != nil:
		a = c.Upload.Attributes
	case c.Part != nil:
		parts = []PartInfo{c.Part.Info}
	}
	bad := func(t time.Time) bool { return t.UTC().Year() < 0 || t.UTC().Year() > 9999 }
	return bad(a.Retention.Until) || bad(a.Expires) || slices.ContainsFunc(parts, func(p PartInfo) bool { return bad(p.Modified) })
}

// Possible refuses a change that no writer could have made: its author may be a stranger.
func (c NameChange) Possible() bool {
	for _, key := range []*Key{c.DropVersion, c.DropUpload, c.Tombstone, c.DropTombstone} {
		if key != nil && !ValidName(key.Name) {
			return false
		}
	}
	return hasOneField(c) && !c.hasBadTime() && c.Note == nil && (c.Version == nil || c.Version.possible()) &&
		(c.Upload == nil || ValidName(c.Upload.Key.Name)) && (c.Part == nil || ValidName(c.Part.Upload.Name))
}

// Possible is NameChange.Possible for placement.
func (c PlacementChange) Possible() bool {
	return hasOneField(c) && (c.Segment == nil || c.Segment.Check() == nil) && (c.Cutoff == nil || len(c.Cutoff.Stream) <= len(ID{})) &&
		(c.Content == nil || !slices.ContainsFunc(c.Content.Extents, func(e replica.Extent) bool { return !e.Possible() }))
}

func hasOneField[T NameChange | PlacementChange](change T) bool {
	set := 0
	for _, field := range reflect.ValueOf(change).Fields() {
		if !field.IsZero() {
			set++
		}
	}
	return set == 1
}
