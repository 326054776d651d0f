// Package record defines the changes that a safe's log holds, and their
// encoding. The field numbers are the stored format: see docs/format.md.
package record

import (
	"sync"

	"github.com/fxamacker/cbor/v2"
)

const maxElements = 1 << 22

// Strings are byte strings, since a header value need not be UTF-8.
var encoding = sync.OnceValue(func() cbor.EncMode {
	return must(cbor.EncOptions{
		Sort: cbor.SortBytewiseLexical, String: cbor.StringToByteString, Time: cbor.TimeRFC3339NanoUTC,
	}.EncMode())
})

// An unknown field is an error: skipping it would silently drop what a newer
// release stored.
var decoding = sync.OnceValue(func() cbor.DecMode {
	return must(cbor.DecOptions{
		ExtraReturnErrors: cbor.ExtraDecErrorUnknownField, MaxArrayElements: maxElements, MaxMapPairs: maxElements,
		ByteStringToString: cbor.ByteStringToStringAllowed, ByteStringToTime: cbor.ByteStringToTimeAllowed,
	}.DecMode())
})

// Encode returns the CBOR of a record. Their types cannot fail to encode.
func Encode[T any](record T) []byte { return must(encoding().Marshal(record)) }

// Decode reads what Encode wrote.
func Decode[T any](data []byte) (T, error) {
	var record T
	err := decoding().Unmarshal(data, &record)
	return record, err
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
