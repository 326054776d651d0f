package erasure

import (
	"bytes"
	"slices"
	"testing"
)

// multiply is in GF(2^8) with the polynomial 0x11d.
func multiply(a, b byte) (product byte) {
	for ; b > 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func inverse(a byte) (b byte) {
	for multiply(a, b) != 1 {
		b++
	}
	return b
}

// Parity is part of the stored format, so it is worked out again here: shard r
// is the value at r of the polynomial that has the data pieces at 0 to k-1.
func TestParityIsAsDocumented(t *testing.T) {
	var codecs Codecs
	for _, code := range [][2]int{{1, 2}, {2, 1}, {4, 2}, {10, 5}, {3, 0}, {200, 55}} {
		k, m := code[0], code[1]
		data := bytes.Repeat([]byte("every shard of the same size. "), 40)
		pieces, err := codecs.Encode(append(slices.Clone(data), bytes.Repeat([]byte{0xff}, k)...)[:len(data)], make([]byte, m*len(data)), k, m)
		if err != nil {
			t.Fatal(err)
		}
		if joined := slices.Concat(pieces[:k]...); !bytes.Equal(bytes.TrimRight(joined, "\x00"), data) {
			t.Fatalf("%d+%d: the data pieces are not the data and zeros", k, m)
		}
		for r := k; r < k+m; r++ {
			want := make([]byte, len(pieces[0]))
			for i := range k {
				above, below := byte(1), byte(1)
				for j := range k {
					if j != i {
						above, below = multiply(above, byte(r^j)), multiply(below, byte(i^j))
					}
				}
				weight := multiply(above, inverse(below))
				for at := range want {
					want[at] ^= multiply(weight, pieces[i][at])
				}
			}
			if !bytes.Equal(pieces[r], want) {
				t.Fatalf("%d+%d: shard %d has changed", k, m, r)
			}
		}
	}
}
