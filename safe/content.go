package safe

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
	"github.com/p2cstore/p2cstore/safe/internal/zip"
)

// A digest is what was learnt of a body by reading it.
type digest struct {
	size   int64
	etag   string
	sha256 []byte
}

// readFrames hands a body to use in frames, which it may overwrite, and checks its size.
// The last frame is known as such because the body has ended, cleanly, behind it.
func (s *Store) readFrames(body io.Reader, o PutOptions, use func(buffer *sealingBuffer, plain []byte, last bool) error) (digest, error) {
	if o.Size > record.MaxObjectSize {
		return digest{}, ErrTooLarge
	}
	buffer := s.sealing.Get().(*sealingBuffer)
	defer s.sealing.Put(buffer)
	md5, release := s.etags.Get(o.Size)
	defer release()
	hashes := []hash.Hash{md5}
	if o.HashContent || o.Twin != nil {
		hashes = append(hashes, sha256.New())
	}
	var d digest
	for held, last := 0, false; !last; held = 1 {
		for held <= seal.FrameSize && !last {
			n, err := body.Read(buffer[held : seal.FrameSize+1])
			// Only a bare EOF is a clean end.
			if held, last = held+n, err == io.EOF; err != nil && !last {
				return d, fmt.Errorf("reading the body: %w", err)
			}
		}
		if held > seal.FrameSize && last { // The end came with the look-ahead, which is a frame of its own.
			body, last = bytes.NewReader(nil), false
		}
		plain, ahead := buffer[:min(held, seal.FrameSize)], buffer[seal.FrameSize]
		d.size += int64(len(plain))
		if o.Size >= 0 && (last && d.size != o.Size || !last && d.size >= o.Size) {
			return d, fmt.Errorf("%w, %d bytes", ErrWrongSize, o.Size)
		}
		if d.size > record.MaxObjectSize {
			return d, ErrTooLarge
		}
		for _, h := range hashes {
			h.Write(plain)
		}
		s.noteRequest()
		if err := use(buffer, plain, last); err != nil {
			return d, err
		}
		buffer[0] = ahead
	}
	if d.etag = hex.EncodeToString(hashes[0].Sum(nil)); len(hashes) > 1 {
		d.sha256 = hashes[1].Sum(nil)
	}
	return d, nil
}

// writeContent seals a body under a fresh key and stores it. It returns the
// slices that read it; what they need is added to staged.
func (s *Safe) writeContent(ctx context.Context, staged *staging, body io.Reader, policy string, o PutOptions) ([]record.Slice, digest, error) {
	if len(o.CustomerKey) != 0 && len(o.CustomerKey) != seal.KeySize {
		return nil, digest{}, fmt.Errorf("%w: it must have %d bytes", ErrCustomerKey, seal.KeySize)
	}
	key := seal.Random(seal.KeySize)
	wrap, epoch := s.wrap()
	if wrap == (seal.Box{}) {
		return nil, digest{}, fmt.Errorf("%w: this owner has no key of the safe to write with", replica.ErrUnavailable)
	}
	w := &contentWriter{ctx: ctx, staged: staged, policy: policy, most: o.Size, slice: record.Slice{Content: replica.NewSortedID(), KeyEpoch: epoch}}
	w.slice.Key = wrap.Seal(key, w.slice.Content[:])
	var err error
	if w.frames, err = seal.NewFrames(w.slice.Content, key, o.CustomerKey); err != nil {
		return nil, digest{}, err
	}
	write := w.write
	if s.Manifest().Compress {
		zipper := s.store.codec.NewWriter(w.write)
		if write, w.slice.Zip = zipper.Write, zipper.Zip(); o.Size > 0 {
			w.most = zip.MaxSize(o.Size)
		}
	}
	d, err := s.store.readFrames(body, o, func(buffer *sealingBuffer, plain []byte, last bool) error {
		w.buffer = buffer
		return write(plain, last)
	})
	if err != nil || d.size == 0 {
		return nil, d, err
	}
	if w.slice.Length = d.size; w.out != nil {
		var extents []replica.Extent
		extents, err = w.out.finish()
		staged.contents = append(staged.contents, record.Content{ID: w.slice.Content, Extents: extents})
	}
	return []record.Slice{w.slice}, d, err
}

// A contentWriter seals frames into its slice if there is one small one, and into a stream if not.
type contentWriter struct {
	ctx    context.Context
	staged *staging
	policy string
	most   int64 // bytes that it will be given, or -1

	slice  record.Slice
	frames *seal.Frames
	buffer *sealingBuffer
	out    *stream
}

func (w *contentWriter) write(plain []byte, last bool) error {
	number := w.slice.Size / seal.FrameSize
	w.slice.Size += int64(len(plain))
	switch {
	case w.out != nil:
	case last && len(plain) <= record.InlineLimit:
		w.slice.Inline = w.frames.Seal(nil, plain, 0, true)
		return nil
	case last:
		w.out = w.staged.newStream(w.ctx, w.policy, seal.SealedSize(int64(len(plain))))
	case w.most < 0:
		w.out = w.staged.newStream(w.ctx, w.policy, -1)
	default:
		w.out = w.staged.newStream(w.ctx, w.policy, seal.SealedSize(w.most))
	}
	_, err := w.out.Write(w.frames.Seal(w.buffer[:0], plain, number, last))
	return err
}

func (s *Safe) openFrames(slice record.Slice, customerKey []byte) (*seal.Frames, error) {
	key, err := s.contentKey(slice)
	if err != nil {
		return nil, err
	}
	return seal.NewFrames(slice.Content, key, customerKey)
}

func (s *Safe) contentKey(slice record.Slice) ([]byte, error) {
	keys := s.keys.Load().Epochs[slice.KeyEpoch]
	if !keys.Whole() {
		return nil, errors.New("the object is sealed under a key epoch that this home lacks")
	}
	key, err := keys.Wrap.Open(slice.Key, slice.Content[:])
	if err != nil {
		return nil, fmt.Errorf("opening the object's key: %w", err)
	}
	return key, nil
}
