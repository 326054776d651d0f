package roster

import (
	"errors"
	"fmt"
	"time"
	"unicode/utf8"
)

const maxDescription = 4096

// A Manifest is what holds for all members of a safe.
type Manifest struct {
	Description string `cbor:"1,keyasint,omitempty"`
	// Relaxed lets every member who can read grant and revoke, up to its own role.
	Relaxed bool `cbor:"2,keyasint,omitempty"`
	// WatchEvery is the time between looks for changes, and ReplicaEvery between
	// comparisons of all mirrors. Zero is the default.
	WatchEvery   time.Duration `cbor:"3,keyasint,omitempty"`
	ReplicaEvery time.Duration `cbor:"4,keyasint,omitempty"`
	// AppendOnly forbids deleting and changing, for good. Only housekeeping
	// removes versions then: those older than MaxAge, and the oldest beyond MaxSize.
	AppendOnly bool          `cbor:"5,keyasint,omitempty"`
	MaxAge     time.Duration `cbor:"6,keyasint,omitempty"`
	MaxSize    int64         `cbor:"7,keyasint,omitempty"`
	Compress   bool          `cbor:"8,keyasint,omitempty"` // with zstd
	NoPreviews bool          `cbor:"9,keyasint,omitempty"`
	// RepairBudget is the most bytes that the repair agent may keep on stand-ins. With none there is no agent.
	RepairBudget int64 `cbor:"10,keyasint,omitempty"`
}

// Check says why a manifest may not follow another.
func (m Manifest) Check(was Manifest) error {
	tighter := func(now, was int64) bool { return now != 0 && (was == 0 || now < was) }
	switch {
	case len(m.Description) > maxDescription || !utf8.ValidString(m.Description):
		return fmt.Errorf("a description has at most %d bytes of UTF-8", maxDescription)
	case m.WatchEvery != 0 && m.WatchEvery < time.Second || m.ReplicaEvery != 0 && m.ReplicaEvery < time.Second:
		return errors.New("an interval is at least a second")
	case m.MaxAge < 0 || m.MaxSize < 0 || m.RepairBudget < 0:
		return errors.New("an age or a size cannot be negative")
	case !m.AppendOnly && (m.MaxAge != 0 || m.MaxSize != 0):
		return errors.New("housekeeping by age or size is for an append-only safe")
	case was.AppendOnly && !m.AppendOnly:
		return errors.New("an append-only safe stays so")
	case was.AppendOnly && (tighter(int64(m.MaxAge), int64(was.MaxAge)) || tighter(m.MaxSize, was.MaxSize)):
		return errors.New("housekeeping can only be made to keep more, as anything else would be a way to delete")
	}
	return nil
}
