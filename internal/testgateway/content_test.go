package testgateway

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"
)

func TestCheckTellsAWrongBodyFromABrokenOne(t *testing.T) {
	content := Content{Seed: 1, Size: 300_000}
	right, flipped := content.Bytes(), content.Bytes()
	flipped[len(flipped)-1] ^= 1
	broken := func(data []byte) io.Reader {
		return io.MultiReader(bytes.NewReader(data), iotest.ErrReader(io.ErrUnexpectedEOF))
	}
	for name, test := range map[string]struct {
		body io.Reader
		want error
	}{
		"right":               {io.MultiReader(bytes.NewReader(right[:7]), bytes.NewReader(right[7:])), nil},
		"flipped":             {bytes.NewReader(flipped), ErrWrongBody},
		"another seed":        {Content{Seed: 2, Size: content.Size}.Reader(), ErrWrongBody},
		"short":               {bytes.NewReader(right[:len(right)-1]), ErrWrongBody},
		"long":                {Content{Seed: 1, Size: content.Size + 1}.Reader(), ErrWrongBody},
		"broken":              {broken(right[:1000]), io.ErrUnexpectedEOF},
		"flipped, and broken": {broken(flipped), ErrWrongBody},
	} {
		if err := content.Check(test.body); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}
