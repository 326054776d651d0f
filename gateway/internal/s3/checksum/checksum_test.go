package checksum

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"testing"
)

func sum(a Algorithm, data []byte) []byte {
	h := a.New()
	h.Write(data)
	return h.Sum(nil)
}

func TestCheckValues(t *testing.T) {
	for name, want := range map[string]string{
		"crc32": "cbf43926", "Crc32c": "e3069283", "CRC64NVME": "ae8b14860a799888", "sha1": "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
	} {
		a, ok := Parse(name)
		if !ok || hex.EncodeToString(sum(a, []byte("123456789"))) != want {
			t.Errorf("%s is wrong", name)
		}
	}
}

func TestJoinedCRCsEqualTheCRCOfTheWhole(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	for _, a := range []Algorithm{CRC32, CRC32C, CRC64NVME} {
		for range 50 {
			var whole []byte
			var parts []Part
			for range 1 + random.IntN(5) {
				data := make([]byte, random.IntN(1<<random.IntN(18)))
				_, _ = source.Read(data)
				whole, parts = append(whole, data...), append(parts, Part{sum(a, data), int64(len(data))})
			}
			if got, want := a.Join(FullObject, parts), sum(a, whole); !bytes.Equal(got, want) {
				t.Fatalf("%s of %v: got %x, want %x", a, parts, got, want)
			}
		}
	}
}

func TestTypes(t *testing.T) {
	if SHA256.Supports(FullObject) || CRC64NVME.Supports(Composite) || !CRC32.Supports(FullObject) || !CRC32.Supports(Composite) {
		t.Error("the types on offer differ from Amazon's")
	}
	if got := SHA1.Join(Composite, []Part{{Sum: []byte("ab")}, {Sum: []byte("c")}}); !bytes.Equal(got, sum(SHA1, []byte("abc"))) {
		t.Errorf("composite: got %x", got)
	}
}
