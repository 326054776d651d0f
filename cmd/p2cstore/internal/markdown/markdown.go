// Package markdown lays a document out for a terminal. The only escape
// sequences in the result are its own, whatever the document holds.
package markdown

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/rivo/uniseg"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	gfm "github.com/yuin/goldmark/extension/ast"
	"github.com/yuin/goldmark/parser"
	"github.com/yuin/goldmark/text"
	"github.com/yuin/goldmark/util"
)

const (
	// MaxSize is the most bytes that a document may have.
	MaxSize = 1 << 20
	// maxOutput stops a long address that is referred to again and again, and the like.
	maxOutput = 16 * MaxSize
	maxDepth  = 64
	// patience is for the few constructs that cost the parser the square of their length.
	patience = 3 * time.Second
	// narrowest is kept for text, however far it is indented.
	narrowest = 20
	ruleWidth = 40
)

var (
	errDeep  = fmt.Errorf("it nests more than %d levels deep", maxDepth)
	errLong  = fmt.Errorf("laid out, it would have more than %d MiB", maxOutput>>20)
	errCells = fmt.Errorf("its tables have more than %d cells", maxCells)
	errSlow  = fmt.Errorf("it takes more than %v to parse", patience)
)

// Options say what the terminal can do. The zero value gives plain text, with a line for each paragraph.
type Options struct {
	Width  int
	Styled bool
}

// Render takes CommonMark, with GitHub's tables, task lists and strikethrough.
func Render(ctx context.Context, document string, o Options) (string, error) {
	r := &renderer{Options: o, source: []byte(document)}
	root, err := parse(ctx, r.source)
	if err != nil {
		return "", err
	}
	if depth(root, 0) > maxDepth {
		return "", errDeep
	}
	if r.children(root, true); r.full() {
		return "", errLong
	}
	return r.out.String(), nil
}

// parse leaves a parser that it gives up on to end by itself, as none can be stopped.
func parse(ctx context.Context, source []byte) (ast.Node, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errSlow)
	defer cancel()
	parsed, tables := make(chan ast.Node, 1), &boundedTables{}
	go func() {
		defer close(parsed)
		defer func() { _ = recover() }() // The document is a stranger's.
		parsed <- parser.NewParser(
			parser.WithBlockParsers(parser.DefaultBlockParsers()...),
			parser.WithInlineParsers(append(parser.DefaultInlineParsers(),
				util.Prioritized(extension.NewTaskCheckBoxParser(), 0), util.Prioritized(extension.NewStrikethroughParser(), 500))...),
			parser.WithParagraphTransformers(append(parser.DefaultParagraphTransformers(), util.Prioritized(tables, 200))...),
			parser.WithASTTransformers(util.Prioritized(extension.NewTableASTTransformer(), 0)),
		).Parse(text.NewReader(source))
	}()
	select {
	case root, ok := <-parsed:
		if !ok {
			return nil, errors.New("the parser fails on it")
		} else if tables.cells > maxCells {
			return nil, errCells
		}
		return root, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// depth stops counting past the limit.
func depth(node ast.Node, at int) int {
	deepest := at
	for child := node.FirstChild(); child != nil && deepest <= maxDepth; child = child.NextSibling() {
		deepest = max(deepest, depth(child, at+1))
	}
	return deepest
}

type renderer struct {
	Options
	source []byte
	out    strings.Builder
	// spent counts the bytes of all spans, written yet or not.
	spent int
	// The next line starts with first, and those after it with rest.
	first, rest string
}

func (r *renderer) full() bool { return max(r.out.Len(), r.spent) > maxOutput }

func (r *renderer) line(text string) {
	if !r.full() {
		r.out.WriteString(strings.TrimRight(r.first+text, " ") + "\n")
	}
	r.first = r.rest
}

// room is the width that is left beside the indent, or 0 for any.
func (r *renderer) room() int {
	if r.Width == 0 {
		return 0
	}
	return max(r.Width-uniseg.StringWidth(r.rest), narrowest)
}

func (r *renderer) indented(first, rest string, write func()) {
	outer, before := r.rest, r.out.Len()
	r.first, r.rest = r.first+first, r.rest+rest
	if write(); r.out.Len() == before {
		r.line("")
	}
	r.first, r.rest = outer, outer
}

func (r *renderer) children(node ast.Node, spaced bool) {
	begun := false
	for child := node.FirstChild(); child != nil && !r.full(); child = child.NextSibling() {
		if isSilent(child) {
			continue
		}
		if begun && spaced {
			r.line("")
		}
		r.block(child)
		begun = true
	}
}

func isSilent(node ast.Node) bool {
	html, ok := node.(*ast.HTMLBlock)
	return ok && html.HTMLBlockType == ast.HTMLBlockType2 || // A comment.
		node.Kind() == ast.KindLinkReferenceDefinition || node.Kind() == ast.KindTextBlock && !node.HasChildren()
}

func (r *renderer) block(node ast.Node) {
	switch node := node.(type) {
	case *ast.Heading:
		r.heading(node)
	case *ast.Blockquote:
		r.indented("│ ", "│ ", func() { r.children(node, true) })
	case *ast.List:
		r.list(node)
	case *ast.ThematicBreak:
		r.line(strings.Repeat("─", cmp.Or(r.room(), ruleWidth)))
	case *ast.CodeBlock, *ast.FencedCodeBlock:
		r.indented("    ", "    ", func() { r.verbatim(node.Lines(), code) })
	case *ast.HTMLBlock:
		if r.verbatim(node.Lines(), faint); node.HasClosure() {
			r.sourceLine(node.ClosureLine, faint)
		}
	case *gfm.Table:
		r.table(node)
	default:
		for _, line := range wrap(r.inlines(nil, node, 0), r.room()) {
			r.line(r.paint(line))
		}
	}
}

func (r *renderer) heading(node *ast.Heading) {
	var spans []span
	if node.Level > 2 {
		spans = r.add(nil, strings.Repeat("#", node.Level)+" ", bold)
	}
	widest := 0
	for _, line := range wrap(r.inlines(spans, node, bold), r.room()) {
		widest = max(widest, widthOf(line))
		r.line(r.paint(line))
	}
	if node.Level <= 2 {
		r.line(strings.Repeat([]string{"═", "─"}[node.Level-1], widest))
	}
}

func (r *renderer) list(node *ast.List) {
	digits := len(strconv.Itoa(node.Start + node.ChildCount() - 1))
	for item, number := node.FirstChild(), node.Start; item != nil; item, number = item.NextSibling(), number+1 {
		if item != node.FirstChild() && !node.IsTight {
			r.line("")
		}
		marker := "• "
		if node.IsOrdered() {
			marker = fmt.Sprintf("%*d. ", digits, number)
		}
		r.indented(marker, strings.Repeat(" ", uniseg.StringWidth(marker)), func() { r.children(item, !node.IsTight) })
	}
}

func (r *renderer) verbatim(lines *text.Segments, s style) {
	for i := range lines.Len() {
		r.sourceLine(lines.At(i), s)
	}
}

func (r *renderer) sourceLine(line text.Segment, s style) {
	r.line(r.paint(r.add(nil, strings.TrimSuffix(string(line.Value(r.source)), "\n"), s)))
}
