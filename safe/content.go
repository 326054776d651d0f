package safe

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// Content up to this size rides inside its log record.
const inlineLimit = 4 << 10

// A digest is what was learnt of a body by reading it.
type digest struct {
	size   int64
	etag   string
	sha256 []byte
}

// readFrames hands a body to use in frames, and checks its size. The last
// frame is known as such because the body has ended, cleanly, behind it.
func (s *Store) readFrames(body io.Reader, o PutOptions, use func(buffer *frameBuffer, plain []byte, last bool) error) (digest, error) {
	if o.Size > maxObjectSize {
		return digest{}, ErrTooLarge
	}
	buffer := s.frames.Get().(*frameBuffer)
	defer s.frames.Put(buffer)
	hashes := []hash.Hash{md5.New()}
	if o.HashContent || o.Twin != nil {
		hashes = append(hashes, sha256.New())
	}
	var d digest
	for held, last := 0, false; !last; held = copy(buffer.plain[:], buffer.plain[seal.FrameSize:]) {
		for held < len(buffer.plain) && !last {
			n, err := body.Read(buffer.plain[held:])
			// Only a bare EOF is a clean end.
			if held, last = held+n, err == io.EOF; err != nil && !last {
				return d, fmt.Errorf("reading the body: %w", err)
			}
		}
		if held > seal.FrameSize && last { // The end came with the look-ahead, which is a frame of its own.
			body, last = eofReader{}, false
		}
		plain := buffer.plain[:min(held, seal.FrameSize)]
		d.size += int64(len(plain))
		if o.Size >= 0 && (last && d.size != o.Size || !last && d.size >= o.Size) {
			return d, fmt.Errorf("%w, %d bytes", ErrWrongSize, o.Size)
		}
		if d.size > maxObjectSize {
			return d, ErrTooLarge
		}
		for _, h := range hashes {
			h.Write(plain)
		}
		s.noteRequest()
		if err := use(buffer, plain, last); err != nil {
			return d, err
		}
	}
	if d.etag = hex.EncodeToString(hashes[0].Sum(nil)); len(hashes) > 1 {
		d.sha256 = hashes[1].Sum(nil)
	}
	return d, nil
}

type eofReader struct{}

func (eofReader) Read([]byte) (int, error) { return 0, io.EOF }

// writeContent seals a body under a fresh key and stores it. It returns the
// slices that read it; what they need is added to staged.
func (s *Safe) writeContent(ctx context.Context, staged *staging, body io.Reader, policy string, o PutOptions) ([]record.Slice, digest, error) {
	if len(o.CustomerKey) != 0 && len(o.CustomerKey) != seal.KeySize {
		return nil, digest{}, fmt.Errorf("%w: it must have %d bytes", ErrCustomerKey, seal.KeySize)
	}
	key := seal.Random(seal.KeySize)
	slice := record.Slice{Content: replica.NewSortedID(), KeyEpoch: uint32(len(s.keys) - 1)}
	slice.Key = s.wrap().Seal(key, slice.Content[:])
	frames, err := seal.NewFrames(slice.Content, key, o.CustomerKey)
	if err != nil {
		return nil, digest{}, err
	}

	var out *stream
	var number int64
	d, err := s.store.readFrames(body, o, func(buffer *frameBuffer, plain []byte, last bool) error {
		if number == 0 && len(plain) <= inlineLimit {
			slice.Inline = frames.Seal(nil, plain, 0, last)
			return nil
		}
		if out == nil {
			sealedSize := int64(-1)
			if last {
				sealedSize = seal.SealedSize(int64(len(plain)))
			} else if o.Size >= 0 {
				sealedSize = seal.SealedSize(o.Size)
			}
			out = staged.newStream(ctx, policy, sealedSize)
		}
		_, err := out.Write(frames.Seal(buffer.sealed[:0], plain, number, last))
		number++
		return err
	})
	if err != nil || d.size == 0 {
		return nil, d, err
	}
	slice.Size, slice.Length = d.size, d.size
	if out != nil {
		var extents []replica.Extent
		extents, err = out.finish()
		staged.contents = append(staged.contents, record.Content{ID: slice.Content, Extents: extents})
	}
	return []record.Slice{slice}, d, err
}

func (s *Safe) openFrames(slice record.Slice, customerKey []byte) (*seal.Frames, error) {
	key, err := s.contentKey(slice)
	if err != nil {
		return nil, err
	}
	return seal.NewFrames(slice.Content, key, customerKey)
}

func (s *Safe) contentKey(slice record.Slice) ([]byte, error) {
	if int(slice.KeyEpoch) >= len(s.keys) {
		return nil, errors.New("the object is sealed under a key epoch that this home lacks")
	}
	key, err := s.keys[slice.KeyEpoch].Wrap.Open(slice.Key, slice.Content[:])
	if err != nil {
		return nil, fmt.Errorf("opening the object's key: %w", err)
	}
	return key, nil
}
