package record

import (
	"errors"
	"slices"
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

// Possible refuses a version that no writer could have made: its author may be a stranger.
func (v Version) Possible() bool {
	left := v.Info.Size
	for _, s := range v.Body.Slices {
		if !s.Possible() || s.Length > left {
			return false
		}
		left -= s.Length
	}
	return ValidName(v.Key.Name) && v.Info.Size <= MaxObjectSize && left == 0
}

// Possible is Version.Possible for a slice.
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

// Possible is Version.Possible for a content.
func (c Content) Possible() bool {
	return !slices.ContainsFunc(c.Extents, func(e replica.Extent) bool { return !e.Possible() })
}

// ErrBadTime means a time that has no form in RFC 3339, and so could not be read back.
var ErrBadTime = errors.New("a time must lie in the years 0 to 9999, in UTC")

// Check refuses changes that could be written to the log, and not read from it.
func (c Changes) Check() error {
	for _, change := range c.Names {
		var a Attributes
		if change.Version != nil {
			a = change.Version.Info.Attributes
		} else if change.Upload != nil {
			a = change.Upload.Attributes
		}
		for _, year := range []int{a.Retention.Until.UTC().Year(), a.Expires.UTC().Year()} {
			if year < 0 || year > 9999 {
				return ErrBadTime
			}
		}
	}
	return nil
}
