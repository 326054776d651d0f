package backends

// A Blob is the bytes of one blob, in pieces, so that a caller need not copy
// them together. A Backend only reads them.
type Blob [][]byte

// Size returns the length of all the pieces.
func (b Blob) Size() int64 {
	var size int64
	for _, piece := range b {
		size += int64(len(piece))
	}
	return size
}
