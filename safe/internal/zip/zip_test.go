package zip

import (
	"bytes"
	"io"
	"testing"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

func read(c *Codec, z record.Zip, stored []byte, from int64) ([]byte, error) {
	start, end := Range(z, int64(len(stored)), from, from+1)
	rest := stored[start:end]
	return c.NewReader(z, from, func() (more []byte, _ error) {
		if more, rest = rest, nil; len(more) == 0 {
			return nil, io.ErrUnexpectedEOF
		}
		return more, nil
	}).Next()
}

func TestTheMarksOfALargeContentStayFewAndRight(t *testing.T) {
	const blocks = 2*maxMarks*firstStride/blockSize + 5
	var c Codec
	var stored []byte
	w := c.NewWriter(func(frame []byte, _ bool) error {
		stored = append(stored, frame...)
		return nil
	})
	for i := range blocks {
		if err := w.Write(bytes.Repeat([]byte{byte(i), byte(i >> 8)}, blockSize/2), i == blocks-1); err != nil {
			t.Fatal(err)
		}
	}
	z := *w.Zip()
	if len(z.Marks) >= maxMarks || !(record.Slice{Size: int64(len(stored)), Length: z.Size, Zip: &z}).Possible() {
		t.Fatalf("%d marks at a stride of %d", len(z.Marks), z.Stride)
	}
	for i := 0; i < blocks; i += 13 {
		if got, err := read(&c, z, stored, int64(i)*blockSize+2); err != nil || len(got) != blockSize-2 || got[0] != byte(i) || got[1] != byte(i>>8) {
			t.Fatalf("block %d: got %d bytes, %v", i, len(got), err)
		}
	}
}

func FuzzReader(f *testing.F) {
	var c Codec
	_ = c.NewWriter(func(frame []byte, _ bool) error {
		f.Add(bytes.Clone(frame))
		return nil
	}).Write(make([]byte, 1000), true)
	f.Fuzz(func(t *testing.T, stored []byte) {
		if got, err := read(&c, record.Zip{Size: 1000, Stride: firstStride}, stored, 0); err == nil && len(got) != 1000 {
			t.Fatalf("got %d bytes of 1000", len(got))
		}
	})
}
