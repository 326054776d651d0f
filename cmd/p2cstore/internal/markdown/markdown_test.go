package markdown

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

func TestLayout(t *testing.T) {
	for _, c := range []struct {
		document, want string
		Options
	}{
		{"", "", Options{}},
		{"# 日本\n\none\ntwo  \nthree<br>four\n\n### Deep", "日本\n════\n\none two\nthree\nfour\n\n### Deep\n", Options{}},
		{"a **b**, `c\\*` ~~d~~ \\* &amp;lt; \\&amp;", "a b, `c\\*` ~~d~~ * &lt; &amp;\n", Options{}},
		{"a **b *c***, `d`", "a \x1b[0;1mb \x1b[0;1;3mc\x1b[0m, \x1b[0;36md\x1b[0m\n", Options{Styled: true}},
		{"[bank][x] ![cat](c.png)\n\n[x]: http://other.test\n\n<!-- no -->\n\nend", "bank (http://other.test) [image: cat] (c.png)\n\nend\n", Options{}},
		{"9. a\n   - [x] b\n   -\n10. c", " 9. a\n    • [x] b\n    •\n10. c\n", Options{}},
		{"> - one two three four five **six**, seven\n>\n> ```\n> a\tb\n> ```", "│ • one two three four five\n│   six, seven\n│\n│     a    b\n", Options{Width: 30}},
		{"| n | what |\n|--:|---|\n| 10 | one two three four five |\n| 2 |", " n │ what\n───┼──────────────\n10 │ one two three\n   │ four five\n 2 │\n", Options{Width: 20}},
		{"\x1b[2J &#27;[2J &#x202e; [a](&#27;])", `\x1b[2J \x1b[2J \u202e a (\x1b])` + "\n", Options{}},
	} {
		if got, err := Render(t.Context(), c.document, c.Options); err != nil || got != c.want {
			t.Errorf("%q: %v\n got %q\nwant %q", c.document, err, got, c.want)
		}
	}
}

func TestLimits(t *testing.T) {
	for document, want := range map[string]error{
		strings.Repeat(">", 100) + "a": errDeep,
		strings.Repeat("|a", 600) + "\n" + strings.Repeat("|-", 600) + strings.Repeat("\na", 600): errCells,
		"[a]: " + strings.Repeat("x", 1<<16) + "\n\n" + strings.Repeat("[a] ", 300):               errLong,
		"|" + strings.Repeat("x", 1<<16) + "|b|\n|-|-|\n" + strings.Repeat("|a|b|\n", 300):        errLong,
	} {
		if testing.Short() && errors.Is(want, errLong) {
			continue
		}
		if _, err := Render(t.Context(), document, Options{}); !errors.Is(err, want) {
			t.Errorf("%.20q: got %v, want %v", document, err, want)
		}
	}
}

func FuzzNoEscapePasses(f *testing.F) {
	for _, place := range []string{
		"@", "# @", "`@`", "```@\n@\n```", "    @", "[@](@ \"@\")", "![@](<@>)", "<http://a/@>", "a <b c='@'>", "<div>@", "<pre>\n@</pre>@",
		"|@|\n|-|\n|@|", "- [ ] ~~@~~", "[a]\n\n[a]: @",
	} {
		for _, attack := range []string{"\x1b]0;x\a", "&#27;[8m", "\u009b2J", "\x9b", "a\rb", "&#13;&#10;", "\u202e", "&rlm;"} {
			f.Add(strings.ReplaceAll(place, "@", attack))
		}
	}
	own := regexp.MustCompile("\x1b\\[0(;(1|2|3|4|9|36))*m")
	f.Fuzz(func(t *testing.T, document string) {
		for _, o := range []Options{{}, {Width: 30, Styled: true}} {
			got, _ := Render(t.Context(), document, o) // A refusal prints nothing.
			if o.Styled {
				got = own.ReplaceAllString(got, "")
			}
			if got = strings.ReplaceAll(got, "\n", ""); got != ui.Escape(got) {
				t.Errorf("%q gave %q", document, got)
			}
		}
	})
}
