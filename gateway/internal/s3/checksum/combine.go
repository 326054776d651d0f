package checksum

import "encoding/binary"

// concatenateCRCs returns the CRC of the parts laid end to end. For a CRC that
// starts from and ends with all ones, crc(A‖B) = crc(A)·x^(8·len B) + crc(B).
func concatenateCRCs(polynomial uint64, size int, parts []Part) []byte {
	ring := crcRing{polynomial: polynomial, one: 1 << (8*size - 1)}
	var total uint64
	for _, part := range parts {
		var sum uint64
		for _, b := range part.Sum {
			sum = sum<<8 | uint64(b)
		}
		total = ring.multiply(total, ring.shift(part.Size)) ^ sum
	}
	return binary.BigEndian.AppendUint64(nil, total)[8-size:]
}

// crcRing is the polynomials over GF(2) modulo a CRC's, with bits reflected:
// the highest bit is x⁰.
type crcRing struct{ polynomial, one uint64 }

func (r crcRing) multiply(a, b uint64) uint64 {
	var product uint64
	for bit := r.one; bit != 0; bit >>= 1 {
		if a&bit != 0 {
			product ^= b
		}
		b = b>>1 ^ (b&1)*r.polynomial
	}
	return product
}

// shift returns x^(8·bytes).
func (r crcRing) shift(bytes int64) uint64 {
	result := r.one
	for square := r.one >> 8; bytes > 0; bytes >>= 1 {
		if bytes&1 != 0 {
			result = r.multiply(result, square)
		}
		square = r.multiply(square, square)
	}
	return result
}
