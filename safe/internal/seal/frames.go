package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

const (
	// FrameSize is the plaintext in each frame but the last.
	FrameSize = 64 << 10
	// TagSize is what sealing adds to a frame.
	TagSize = 16
	// SealedFrameSize is the ciphertext of each frame but the last.
	SealedFrameSize = FrameSize + TagSize
)

// FrameCount returns the number of frames of size bytes of plaintext.
func FrameCount(size int64) int64 { return (size + FrameSize - 1) / FrameSize }

// SealedSize returns the ciphertext of size bytes of plaintext.
func SealedSize(size int64) int64 { return size + FrameCount(size)*TagSize }

// Frames seals one content. A frame authenticates the content's id, its own
// number and whether it is the last, but not where it is stored.
type Frames struct {
	aead    cipher.AEAD
	content [16]byte
}

// NewFrames takes a content's own key and, if there is one, the customer's.
func NewFrames(content [16]byte, key, customerKey []byte) (*Frames, error) {
	if len(key) != KeySize {
		return nil, ErrForged
	}
	if len(customerKey) > 0 {
		key = Derive(key, customerKey, "customer content")
	}
	return &Frames{must(cipher.NewGCM(must(aes.NewCipher(key)))), content}, nil
}

// Seal appends a sealed frame to dst.
func (f *Frames) Seal(dst, plaintext []byte, number int64, last bool) []byte {
	return f.aead.Seal(dst, nonce(number, last), plaintext, f.content[:])
}

// Open appends a frame's plaintext to dst. The frame may lie right where that goes.
func (f *Frames) Open(dst, frame []byte, number int64, last bool) ([]byte, error) {
	plaintext, err := f.aead.Open(dst, nonce(number, last), frame, f.content[:])
	if err != nil {
		return nil, ErrForged
	}
	return plaintext, nil
}

func nonce(number int64, last bool) []byte {
	nonce := make([]byte, 12)
	binary.BigEndian.PutUint64(nonce[3:], uint64(number))
	if last {
		nonce[11] = 1
	}
	return nonce
}
