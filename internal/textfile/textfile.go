// Package textfile reads text files as people save them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

// Read returns a file of at most limit bytes as UTF-8 with "\n" line ends and
// no byte-order mark. The file may be UTF-8, or UTF-16 in either byte order,
// with or without a mark. Errors name the file and never quote its content.
func Read(path string, limit int64) (string, error) {
	text, _, err := ReadWithStyle(path, limit)
	return text, err
}

// ReadLoosely is Read for a file in which only ASCII counts, such as one of keys.
// A comment in another encoding is no error there: its bytes become U+FFFD.
func ReadLoosely(path string, limit int64) (string, error) {
	raw, err := readBytes(path, limit)
	if err != nil {
		return "", err
	}
	if utf16Order(raw) == nil {
		raw = bytes.ToValidUTF8(bytes.ReplaceAll(raw, []byte{0}, []byte{0xFF}), []byte("\uFFFD"))
	}
	return decodeFile(path, raw)
}

// A Style is how a file was saved. The zero value is plain UTF-8.
type Style struct {
	order        binary.ByteOrder // nil for UTF-8
	marked, crlf bool
}

// ReadWithStyle is Read for a file that will be written back.
func ReadWithStyle(path string, limit int64) (string, Style, error) {
	raw, err := readBytes(path, limit)
	if err != nil {
		return "", Style{}, err
	}
	text, err := decodeFile(path, raw)
	if err != nil {
		return "", Style{}, err
	}
	bare := Style{order: utf16Order(raw)}
	return text, Style{bare.order, bytes.HasPrefix(raw, bare.Encode(byteOrderMark)), bytes.Contains(raw, bare.Encode("\r\n"))}, nil
}

func readBytes(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err == nil && int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s: larger than the limit of %d bytes; is it the right file?", path, limit)
	}
	return raw, err
}

func decodeFile(path string, raw []byte) (string, error) {
	text, whole := Decode(raw)
	if !whole {
		return "", fmt.Errorf("%s:%d: this line is not UTF-8 or UTF-16 text; save the file as UTF-8", path, 1+strings.Count(text, "\n"))
	}
	return text, nil
}

// Encode turns text as Read returns it into a file of this style.
func (s Style) Encode(text string) []byte {
	if s.crlf {
		text = strings.ReplaceAll(text, "\n", "\r\n")
	}
	if s.marked {
		text = byteOrderMark + text
	}
	if s.order == nil {
		return []byte(text)
	}
	raw, _ := binary.Append(nil, s.order, utf16.Encode([]rune(text))) // It fails only on a type of no fixed size.
	return raw
}

// Decode is Read for bytes at hand. It returns the clean text up to the first thing that is not text.
func Decode(raw []byte) (text string, whole bool) {
	if order := utf16Order(raw); order != nil {
		text, whole = decodeUTF16(raw, order)
	} else {
		text, whole = decodeUTF8(raw)
	}
	text, _, binaryData := strings.Cut(text, "\x00")
	// A file that went through two converters has two marks, or "\r\r\n".
	text = strings.TrimLeft(text, byteOrderMark)
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text), whole && !binaryData
}

// utf16Order returns nil unless raw is UTF-16. With no mark, the zero halves of
// ASCII characters give it away: UTF-8 text has no zero bytes.
func utf16Order(raw []byte) binary.ByteOrder {
	var zeros [2]int
	for i, b := range raw {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(raw, []byte{0xFF, 0xFE}):
		return binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xFE, 0xFF}):
		return binary.BigEndian
	case zeros[0]+zeros[1] <= len(raw)/32 || len(raw)%2 != 0: // A stray zero, which is damage.
		return nil
	case zeros[1] > zeros[0]:
		return binary.LittleEndian
	case zeros[0] > zeros[1]:
		return binary.BigEndian
	}
	return nil
}

func decodeUTF8(raw []byte) (string, bool) {
	for i := 0; i < len(raw); {
		r, size := utf8.DecodeRune(raw[i:])
		if r == utf8.RuneError && size == 1 {
			return string(raw[:i]), false
		}
		i += size
	}
	return string(raw), true
}

// decodeUTF16 stops at a broken pair, which the usual decoders would replace.
func decodeUTF16(raw []byte, order binary.ByteOrder) (string, bool) {
	var text strings.Builder
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if len(raw) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw[2:]))); r == utf8.RuneError {
				break
			}
			raw = raw[2:]
		}
		text.WriteRune(r)
	}
	return text.String(), len(raw) == 0
}
