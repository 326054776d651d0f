// Package xmldoc reads and writes S3's XML. It bounds what it reads, and unlike
// encoding/xml it carries control characters, which object keys may hold.
package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const (
	maxDepth      = 16
	maxElements   = 100_000
	maxAttributes = 4096
)

// Decode parses a document, in UTF-8 or with a byte order mark, into the struct
// that into points to. Its root element must have the given name.
func Decode(document []byte, root string, into any) error {
	if err := decode(document, root, into); err != nil {
		return s3err.MalformedXML.With("The XML is not well-formed or does not follow the schema: %.200s.", err.Error())
	}
	return nil
}

func newSource(document []byte) (*xml.Decoder, error) {
	document, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), document)
	if err != nil {
		return nil, err
	}
	if err := checkAttributeCounts(document); err != nil {
		return nil, err
	}
	source := xml.NewDecoder(bytes.NewReader(hideControls(document)))
	source.CharsetReader = func(charset string, input io.Reader) (io.Reader, error) {
		if !strings.EqualFold(charset, "utf-16") && !strings.EqualFold(charset, "us-ascii") {
			return nil, errors.New("use UTF-8")
		}
		return input, nil
	}
	return source, nil
}

func decode(document []byte, root string, into any) error {
	source, err := newSource(document)
	if err != nil {
		return err
	}
	tokens := &boundedTokens{source: source, root: root}
	if err := xml.NewTokenDecoder(tokens).Decode(into); err != nil {
		return err
	}
	for {
		token, err := tokens.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if _, ok := token.(xml.StartElement); ok {
			return errors.New("there is more than one root element")
		}
	}
}

// checkAttributeCounts keeps one tag with a million attributes from being parsed.
func checkAttributeCounts(document []byte) error {
	for run := range bytes.SplitSeq(document, []byte("<")) {
		if len(run) > maxAttributes && bytes.Count(run, []byte("=")) > maxAttributes {
			return errors.New("an element has too many attributes")
		}
	}
	return nil
}

type boundedTokens struct {
	source          *xml.Decoder
	root            string
	depth, elements int
}

func (b *boundedTokens) Token() (xml.Token, error) {
	token, err := b.source.Token()
	switch token := token.(type) {
	case xml.StartElement:
		b.depth++
		b.elements++
		if b.depth == 1 && token.Name.Local != b.root {
			return nil, fmt.Errorf("the root element must be %s", b.root)
		}
		if b.depth > maxDepth || b.elements > maxElements {
			return nil, fmt.Errorf("it is deeper than %d levels or has more than %d elements", maxDepth, maxElements)
		}
	case xml.EndElement:
		b.depth--
	case xml.Directive:
		return nil, errors.New("document type declarations are not accepted")
	case xml.CharData:
		return xml.CharData(showControls(token)), err
	}
	return token, err
}

// A character that encoding/xml would refuse crosses it as marker and four hex
// digits. The marker crosses the same way, so no text can pose as such a sequence.
const marker = '\uFDD0'

var (
	suspect = regexp.MustCompile(`(?s)<!\[CDATA\[.*?\]\]>|&#x[0-9A-Fa-f]+;|&#[0-9]+;|[\x00-\x08\x0B\x0C\x0E-\x1F\x{FDD0}\x{FFFE}\x{FFFF}]`)
	hidden  = regexp.MustCompile(`\x{FDD0}[0-9a-f]{4}`)
)

func mustHide(r rune) bool {
	return r == marker || r == 0xFFFE || r == 0xFFFF || r < ' ' && r != '\t' && r != '\n' && r != '\r'
}

func hideControls(document []byte) []byte {
	if !bytes.Contains(document, []byte("&#")) && !bytes.ContainsFunc(document, mustHide) {
		return document
	}
	return suspect.ReplaceAllFunc(document, func(match []byte) []byte {
		if reference, ok := bytes.CutPrefix(match, []byte("&#")); ok {
			digits, base := string(reference[:len(reference)-1]), 10
			if digits[0] == 'x' {
				digits, base = digits[1:], 16
			}
			code, err := strconv.ParseInt(digits, base, 32)
			if err != nil || !mustHide(rune(code)) {
				return match
			}
			match = utf8.AppendRune(nil, rune(code))
		}
		var out []byte
		for len(match) > 0 {
			r, size := utf8.DecodeRune(match)
			if mustHide(r) {
				out = fmt.Appendf(out, "%c%04x", marker, r)
			} else {
				out = append(out, match[:size]...)
			}
			match = match[size:]
		}
		return out
	})
}

func showControls(text []byte) []byte {
	if !bytes.ContainsRune(text, marker) {
		return text
	}
	return hidden.ReplaceAllFunc(text, func(match []byte) []byte {
		code, _ := strconv.ParseUint(string(match[len(match)-4:]), 16, 16) // the pattern admits only hex
		return utf8.AppendRune(nil, rune(code))
	})
}
