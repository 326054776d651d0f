// Package erasure is the Reed-Solomon code of a layout: k contiguous pieces
// and m parity pieces of one size.
package erasure

import (
	"sync"

	"github.com/klauspost/reedsolomon"
)

// PieceSize returns the size of each of the pieces of size bytes.
func PieceSize(size int64, k int) int64 { return (size + int64(k) - 1) / int64(k) }

// Codecs keeps one encoder for each code, as each caches its inversions. The
// zero value is ready.
type Codecs struct {
	mu       sync.Mutex
	encoders map[[2]int]reedsolomon.Encoder
}

// Encode cuts data into k pieces and adds m parity pieces. data must have
// room for k-1 bytes of padding, and parity for m pieces.
func (c *Codecs) Encode(data, parity []byte, k, m int) ([][]byte, error) {
	size := int(PieceSize(int64(len(data)), k))
	padded := data[:size*k]
	clear(padded[len(data):])
	pieces := make([][]byte, 0, k+m)
	for i := range k {
		pieces = append(pieces, padded[i*size:(i+1)*size])
	}
	if m == 0 {
		return pieces, nil
	}
	for i := range m {
		pieces = append(pieces, parity[i*size:(i+1)*size])
	}
	encoder, err := c.encoder(k, m)
	if err != nil {
		return nil, err
	}
	return pieces, encoder.Encode(pieces)
}

// Rebuild fills in the wanted data pieces from any k that are present. An
// absent piece has length 0, and its capacity is used if it has enough. The
// pieces may be equal ranges of the whole ones.
func (c *Codecs) Rebuild(pieces [][]byte, k int, wanted []bool) error {
	if len(pieces) == k {
		return nil
	}
	encoder, err := c.encoder(k, len(pieces)-k)
	if err != nil {
		return err
	}
	return encoder.ReconstructSome(pieces, wanted)
}

func (c *Codecs) encoder(k, m int) (reedsolomon.Encoder, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if encoder, ok := c.encoders[[2]int{k, m}]; ok {
		return encoder, nil
	}
	// The default matrix is part of the format. Segments are coded side by side already.
	encoder, err := reedsolomon.New(k, m, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, err
	}
	if c.encoders == nil {
		c.encoders = map[[2]int]reedsolomon.Encoder{}
	}
	c.encoders[[2]int{k, m}] = encoder
	return encoder, nil
}
