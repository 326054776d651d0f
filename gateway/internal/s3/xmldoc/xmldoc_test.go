package xmldoc

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

type sample struct{ Key Text }

func TestSpellingsOfOneDocument(t *testing.T) {
	const want = "é\x01<&#1;"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
		`<?xml version="1.0" encoding="UTF-16"?><A><Key>é&#1;&lt;&amp;#1;</Key></A>`)
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{
		"<A><Key>é\x01&lt;&amp;#1;</Key></A>",
		"\uFEFF<A xmlns=\"" + Namespace + "\">\r\n<Key>&#233;&#x1;&lt;&amp;#1;</Key>\r\n</A>\r\n",
		"<A><Key><![CDATA[é\x01<&#1;]]></Key></A>",
		wide,
	} {
		var got sample
		if err := Decode([]byte(text), "A", &got); err != nil || got.Key != want {
			t.Errorf("%q: got %q, %v", text, got.Key, err)
		}
	}
}

func TestRefused(t *testing.T) {
	for name, text := range map[string]string{
		"empty":      "",
		"cut":        "<A><Key>x",
		"other root": "<B/>",
		"two roots":  "<A/><A/>",
		"entities":   `<!DOCTYPE A [<!ENTITY e "x">]><A/>`,
		"deep":       "<A>" + strings.Repeat("<b>", maxDepth) + strings.Repeat("</b>", maxDepth) + "</A>",
		"wide":       "<A>" + strings.Repeat("<b/>", maxElements) + "</A>",
		"attributes": "<A" + strings.Repeat(` a=""`, maxAttributes+1) + "/>",
		"not UTF-8":  "<A><Key>\xff</Key></A>",
	} {
		if err := Decode([]byte(text), "A", &sample{}); !errors.Is(err, s3err.MalformedXML) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzTextSurvives(f *testing.F) {
	for _, seed := range []string{"a\x00\x1b\r\n\t b ", "<a>&\"']]>", "\uFDD00041", "\uFFFF\uFFFD", "<A><Key>&#xFDD0;</Key></A>"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, key string) {
		if err := Decode([]byte(key), "A", &sample{}); err != nil && !errors.Is(err, s3err.MalformedXML) {
			t.Fatal(err)
		}
		if !utf8.ValidString(key) || len(key) > 1024 {
			return
		}
		text, err := Encode("A", sample{Text(key)})
		var got sample
		if err = errors.Join(err, Decode(text, "A", &got)); err != nil || string(got.Key) != key {
			t.Fatalf("%q came back as %q, %v", key, got.Key, err)
		}
	})
}
