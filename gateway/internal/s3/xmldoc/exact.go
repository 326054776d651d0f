package xmldoc

import (
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// DecodeExactly is Decode for a document in which a skipped element could cost
// data or a guard. It refuses one that is unknown, misplaced or repeated: one
// that is missing when the value is encoded again. So no element's field may be omitempty.
func DecodeExactly(document []byte, root string, into any) error {
	if err := Decode(document, root, into); err != nil {
		return err
	}
	understood, err := Encode(root, into)
	if err != nil {
		return err
	}
	left := map[string]int{}
	if err := eachElement(understood, func(path string) error { left[path]++; return nil }); err != nil {
		return err
	}
	return eachElement(document, func(path string) error {
		if left[path]--; left[path] < 0 {
			return s3err.MalformedXML.With("The element %.200q is unknown, misplaced or repeated.", path)
		}
		return nil
	})
}

// eachElement visits the path of every element of a well-formed document.
func eachElement(document []byte, visit func(path string) error) error {
	source, err := newSource(document)
	var path []string
	for err == nil {
		var token xml.Token
		switch token, err = source.Token(); token := token.(type) {
		case xml.StartElement:
			path = append(path, token.Name.Local)
			err = visit(strings.Join(path, "/"))
		case xml.EndElement:
			path = path[:len(path)-1]
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
