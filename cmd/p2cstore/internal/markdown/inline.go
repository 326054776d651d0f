package markdown

import (
	"bufio"
	"html"
	"strings"

	"github.com/rivo/uniseg"
	"github.com/yuin/goldmark/ast"
	gfm "github.com/yuin/goldmark/extension/ast"
	markup "github.com/yuin/goldmark/renderer/html"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

// A style is a set of these.
type style uint8

const (
	bold style = 1 << iota
	faint
	italic
	underlined
	struck
	code
)

// A span is text that is safe to print, or else a line break.
type span struct {
	text   string
	style  style
	breaks bool
}

// add is the one way for the document's text to become a span.
func (r *renderer) add(spans []span, text string, s style) []span {
	text = ui.Escape(strings.ReplaceAll(text, "\t", "    "))
	r.spent += len(text)
	return append(spans, span{text: text, style: s})
}

// resolve applies backslashes and entities, which the parser leaves to its writer of HTML.
func resolve(raw []byte) string {
	var resolved strings.Builder
	buffer := bufio.NewWriterSize(&resolved, len(raw)+1)
	markup.DefaultWriter.Write(buffer, raw)
	_ = buffer.Flush() // A Builder takes everything.
	return html.UnescapeString(resolved.String())
}

func (r *renderer) inlines(spans []span, parent ast.Node, s style) []span {
	for node := parent.FirstChild(); node != nil && !r.full(); node = node.NextSibling() {
		spans = r.inline(spans, node, s)
	}
	return spans
}

func (r *renderer) inline(spans []span, node ast.Node, s style) []span {
	switch node := node.(type) {
	case *ast.Text:
		if node.IsRaw() {
			spans = r.add(spans, strings.ReplaceAll(string(node.Value(r.source)), "\n", " "), s)
		} else {
			spans = r.add(spans, resolve(node.Value(r.source)), s)
		}
		if node.HardLineBreak() {
			return append(spans, span{breaks: true})
		} else if node.SoftLineBreak() {
			return r.add(spans, " ", s)
		}
		return spans
	case *ast.Emphasis:
		if node.Level > 1 {
			return r.inlines(spans, node, s|bold)
		}
		return r.inlines(spans, node, s|italic)
	case *ast.CodeSpan:
		return r.marked(spans, node, "`", s|code)
	case *gfm.Strikethrough:
		return r.marked(spans, node, "~~", s|struck)
	case *ast.Link:
		return r.address(r.inlines(spans, node, s|underlined), node.Destination)
	case *ast.Image:
		return r.address(r.add(r.inlines(r.add(spans, "[image: ", s), node, s), "]", s), node.Destination)
	case *ast.AutoLink:
		return r.add(spans, string(node.Label(r.source)), s|underlined)
	case *ast.RawHTML:
		switch tag := strings.ReplaceAll(string(node.Segments.Value(r.source)), "\n", " "); {
		case strings.HasPrefix(tag, "<!--"):
			return spans
		case strings.EqualFold(strings.Trim(tag, "</ >"), "br"):
			return append(spans, span{breaks: true})
		default:
			return r.add(spans, tag, s|faint)
		}
	case *gfm.TaskCheckBox:
		if node.IsChecked {
			return r.add(spans, "[x] ", s)
		}
		return r.add(spans, "[ ] ", s)
	}
	return r.inlines(spans, node, s)
}

// marked keeps the marks in plain text, where the meaning would be lost without them.
func (r *renderer) marked(spans []span, node ast.Node, mark string, s style) []span {
	if r.Styled {
		mark = ""
	}
	return r.add(r.inlines(r.add(spans, mark, s), node, s), mark, s)
}

// address is always shown, so that no label hides where a link leads.
func (r *renderer) address(spans []span, destination []byte) []span {
	if len(destination) == 0 {
		return spans
	}
	return r.add(spans, " ("+resolve(destination)+")", faint)
}

func (r *renderer) paint(line []span) string {
	var out strings.Builder
	var current style
	change := func(next style) {
		if !r.Styled || next == current {
			return
		}
		out.WriteString("\x1b[0")
		for bit, parameter := range []string{";1", ";2", ";3", ";4", ";9", ";36"} {
			if next&(1<<bit) != 0 {
				out.WriteString(parameter)
			}
		}
		out.WriteString("m")
		current = next
	}
	for _, s := range line {
		if s.text != "" {
			change(s.style)
			out.WriteString(s.text)
		}
	}
	change(0)
	return out.String()
}

func widthOf(line []span) (width int) {
	for _, s := range line {
		width += uniseg.StringWidth(s.text)
	}
	return width
}

// wrap breaks at spaces, and with a width of 0 only where it must. A longer word, such as an address, stays whole.
func wrap(spans []span, width int) (lines [][]span) {
	var line, gap, word []span
	used := 0
	endWord := func() {
		if len(word) == 0 {
			return
		}
		if width > 0 && len(line) > 0 && used+widthOf(gap)+widthOf(word) > width {
			lines, line, used = append(lines, line), nil, 0
		}
		if len(line) > 0 {
			line, used = append(line, gap...), used+widthOf(gap)
		}
		line, used, gap, word = append(line, word...), used+widthOf(word), nil, nil
	}
	for _, s := range spans {
		if s.breaks {
			endWord()
			lines, line, gap, used = append(lines, line), nil, nil, 0
		}
		for piece := range strings.SplitAfterSeq(s.text, " ") {
			text, spaced := strings.CutSuffix(piece, " ")
			if text != "" {
				word = append(word, span{text: text, style: s.style})
			}
			if spaced {
				endWord()
				gap = []span{{text: " ", style: s.style}}
			}
		}
	}
	endWord()
	return append(lines, line)
}
