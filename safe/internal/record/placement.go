package record

import "github.com/p2cstore/p2cstore/replica"

// ID names safes, contents, segments, versions and uploads.
type ID = replica.ID

// Changes are what one entry does. The two sections are sealed under separate
// keys, and neither needs the other to be applied.
type Changes struct {
	Placement []PlacementChange
	Names     []NameChange
}

// Len counts the changes.
func (c Changes) Len() int { return len(c.Placement) + len(c.Names) }

// Append adds other's changes.
func (c *Changes) Append(other Changes) {
	c.Placement, c.Names = append(c.Placement, other.Placement...), append(c.Names, other.Names...)
}

// Place adds a placement change.
func (c *Changes) Place(change PlacementChange) { c.Placement = append(c.Placement, change) }

// Name adds a name change.
func (c *Changes) Name(change NameChange) { c.Names = append(c.Names, change) }

// A PlacementChange has exactly one field set. Each puts or drops one record whole.
type PlacementChange struct {
	Segment     *replica.Segment   `cbor:"1,keyasint,omitempty"`
	Condemn     *Condemnation      `cbor:"2,keyasint,omitempty"`
	DropSegment *ID                `cbor:"3,keyasint,omitempty"`
	Content     *Content           `cbor:"4,keyasint,omitempty"`
	DropContent *ID                `cbor:"5,keyasint,omitempty"`
	Mirrors     *replica.MirrorSet `cbor:"6,keyasint,omitempty"`
	Cutoff      *Cutoff            `cbor:"7,keyasint,omitempty"`
}

// A Condemnation starts a dead segment's grace period. Nothing may use it again.
type Condemnation struct {
	Segment ID    `cbor:"1,keyasint"`
	At      int64 `cbor:"2,keyasint"` // Unix nanoseconds
}

// A Content is where one sealed stream lies. It is live until it is dropped.
type Content struct {
	ID      ID               `cbor:"1,keyasint"`
	Extents []replica.Extent `cbor:"2,keyasint"`
}

// A Cutoff is how far a lane's former writer had come when another took over.
// What it wrote past that does not count.
type Cutoff struct {
	Stream []byte `cbor:"1,keyasint"`
	Seq    uint64 `cbor:"2,keyasint"`
}
