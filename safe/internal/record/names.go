package record

import "time"

// A NameChange has exactly one field set. Each puts or drops one record whole.
type NameChange struct {
	Version     *Version  `cbor:"1,keyasint,omitempty"`
	DropVersion *Key      `cbor:"2,keyasint,omitempty"`
	Upload      *Upload   `cbor:"3,keyasint,omitempty"`
	DropUpload  *Key      `cbor:"4,keyasint,omitempty"` // with its parts
	Part        *Part     `cbor:"5,keyasint,omitempty"`
	Settings    *Settings `cbor:"6,keyasint,omitempty"`
	Note        *Note     `cbor:"7,keyasint,omitempty"`
	DeleteSafe  bool      `cbor:"8,keyasint,omitempty"`
	// A Tombstone deletes a version of another lane, until that lane's writer has dropped it.
	Tombstone     *Key `cbor:"9,keyasint,omitempty"`
	DropTombstone *Key `cbor:"10,keyasint,omitempty"`
}

// A Key names a version or an upload. Of one name, the greater ID is the later.
type Key struct {
	Name string `cbor:"1,keyasint"`
	ID   ID     `cbor:"2,keyasint"`
}

// A Version is one state of a name.
type Version struct {
	Key  Key  `cbor:"1,keyasint"`
	Info Info `cbor:"2,keyasint"`
	Body Body `cbor:"3,keyasint"`
	// Lane is set by the index, unless it is the creator's.
	Lane ID `cbor:"-"`
}

// Info is what a listing shows of a version.
type Info struct {
	Null         bool       `cbor:"1,keyasint,omitempty"` // written while versioning was off
	DeleteMarker bool       `cbor:"2,keyasint,omitempty"`
	Size         int64      `cbor:"3,keyasint,omitempty"`
	Modified     int64      `cbor:"4,keyasint"` // Unix nanoseconds
	ETag         string     `cbor:"5,keyasint,omitempty"`
	SHA256       []byte     `cbor:"6,keyasint,omitempty"`
	KeyCheck     []byte     `cbor:"7,keyasint,omitempty"` // of a customer's key
	Upload       ID         `cbor:"8,keyasint,omitzero"`
	Attributes   Attributes `cbor:"9,keyasint,omitzero"`
}

// Body is what it takes to read a version.
type Body struct {
	Slices  []Slice    `cbor:"1,keyasint,omitempty"`
	Parts   []PartInfo `cbor:"2,keyasint,omitempty"`
	Preview []byte     `cbor:"3,keyasint,omitempty"` // a small JPEG of an image
}

// A Slice is a range of one content's plaintext.
type Slice struct {
	Content  ID     `cbor:"1,keyasint"`
	Size     int64  `cbor:"2,keyasint"` // of all that the content's frames hold
	Offset   int64  `cbor:"3,keyasint,omitempty"`
	Length   int64  `cbor:"4,keyasint"`
	KeyEpoch uint32 `cbor:"5,keyasint,omitempty"`
	Key      []byte `cbor:"6,keyasint"`           // wrapped
	Inline   []byte `cbor:"7,keyasint,omitempty"` // the sealed content itself, if it is small
	Zip      *Zip   `cbor:"8,keyasint,omitempty"`
}

// PlainSize returns the size of the content's whole plaintext.
func (s Slice) PlainSize() int64 {
	if s.Zip != nil {
		return s.Zip.Size
	}
	return s.Size
}

// Zip says that a content's frames hold compressed blocks, and where to begin reading them.
type Zip struct {
	Size int64 `cbor:"1,keyasint"` // of the plaintext
	// Marks are where the blocks lie that begin at Stride, twice Stride and so on.
	Stride int64   `cbor:"2,keyasint"`
	Marks  []int64 `cbor:"3,keyasint,omitempty"`
}

// An Upload is a version in the making.
type Upload struct {
	Key        Key        `cbor:"1,keyasint"`
	Started    int64      `cbor:"2,keyasint"` // Unix nanoseconds
	KeyCheck   []byte     `cbor:"3,keyasint,omitempty"`
	Attributes Attributes `cbor:"4,keyasint,omitzero"`
}

// A Part is one part of an upload.
type Part struct {
	Upload Key      `cbor:"1,keyasint"`
	Info   PartInfo `cbor:"2,keyasint"`
	Slices []Slice  `cbor:"3,keyasint,omitempty"`
}

// PartInfo describes a part.
type PartInfo struct {
	Number   int       `cbor:"1,keyasint"`
	Size     int64     `cbor:"2,keyasint"`
	ETag     string    `cbor:"3,keyasint"`
	Checksum []byte    `cbor:"4,keyasint,omitempty"`
	Modified time.Time `cbor:"5,keyasint"`
}

// A Note is one record of the owner's state. An empty value drops it.
type Note struct {
	Kind  string `cbor:"1,keyasint"`
	Name  string `cbor:"2,keyasint"`
	Value []byte `cbor:"3,keyasint,omitempty"` // wrapped, so that the index holds no secret
}
