package xmldoc

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"
	"time"
)

// Namespace is that of S3's documents.
const Namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

// Encode writes value as the element root in S3's namespace, without an XML declaration.
func Encode(root string, value any) ([]byte, error) {
	start := xml.StartElement{Name: xml.Name{Space: Namespace, Local: root}}
	if root == "Error" || root == "PostResponse" { // Amazon gives these none
		start.Name.Space = ""
	}
	var out bytes.Buffer
	err := xml.NewEncoder(&out).EncodeElement(value, start)
	return out.Bytes(), err
}

// Text is a string that is written exactly. Where encoding/xml would put U+FFFD
// for a control character, and so name another key, Text puts a character
// reference as Amazon does.
type Text string

// MarshalXML implements xml.Marshaler.
func (t Text) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	var inner strings.Builder
	inner.Grow(len(t))
	for _, r := range t {
		switch {
		case r == '&':
			inner.WriteString("&amp;")
		case r == '<':
			inner.WriteString("&lt;")
		case r == '>':
			inner.WriteString("&gt;")
		case r == '"':
			inner.WriteString("&quot;")
		case r < ' ' || mustHide(r):
			fmt.Fprintf(&inner, "&#x%X;", r)
		default:
			inner.WriteRune(r)
		}
	}
	return e.EncodeElement(struct {
		Inner string `xml:",innerxml"`
	}{inner.String()}, start)
}

// Time writes t as S3's documents do.
func Time(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// Plain reports whether every XML 1.0 parser can read text.
func Plain(text string) bool { return !strings.ContainsFunc(text, mustHide) }
