package seal

import (
	"errors"
	"testing"
)

func TestFrameOpensOnlyAsWhatItWasSealedAs(t *testing.T) {
	key, customerKey := Random(KeySize), Random(KeySize)
	frames := must(NewFrames([16]byte{1}, key, customerKey))
	for name, c := range map[string]struct {
		frames *Frames
		number int64
		last   bool
		want   error
	}{
		"itself":          {frames, 5, false, nil},
		"another number":  {frames, 6, false, ErrForged},
		"the last":        {frames, 5, true, ErrForged},
		"another content": {must(NewFrames([16]byte{2}, key, customerKey)), 5, false, ErrForged},
		"no customer key": {must(NewFrames([16]byte{1}, key, nil)), 5, false, ErrForged},
	} {
		if _, err := c.frames.Open(nil, frames.Seal(nil, []byte("x"), 5, false), c.number, c.last); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestPlacementKeyOpensNoName(t *testing.T) {
	keys := NewKeys(Random(KeySize))
	for _, box := range []Box{keys.Names, keys.Wrap} {
		if _, err := keys.Placement.Open(box.Seal([]byte("x"), nil), nil); !errors.Is(err, ErrForged) {
			t.Errorf("got %v", err)
		}
	}
}
