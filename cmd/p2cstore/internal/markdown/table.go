package markdown

import (
	"bytes"
	"slices"
	"strings"

	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	gfm "github.com/yuin/goldmark/extension/ast"
	"github.com/yuin/goldmark/parser"
	"github.com/yuin/goldmark/text"
)

const (
	columnGap       = " │ "
	columnGapWidth  = 3
	narrowestColumn = 8
	maxCells        = 250_000
)

// boundedTables counts cells before the parser makes them. It fills up short
// rows, so a wide head over many of those would take all memory.
type boundedTables struct{ cells int64 }

func (b *boundedTables) Transform(paragraph *ast.Paragraph, reader text.Reader, pc parser.Context) {
	lines, columns := paragraph.Lines(), 0
	for i := range lines.Len() {
		line := lines.At(i)
		if rule := line.Value(reader.Source()); len(bytes.Trim(rule, "|:- \t\v\f\r\n")) == 0 {
			columns = max(columns, 1+bytes.Count(bytes.Trim(rule, "| \n"), []byte("|")))
		}
	}
	if b.cells += int64(columns) * int64(lines.Len()); columns > 0 && b.cells <= maxCells {
		extension.NewTableParagraphTransformer().Transform(paragraph, reader, pc)
	}
}

// table wraps the widest columns until the whole fits.
func (r *renderer) table(node *gfm.Table) {
	var rows [][][]span
	widths := make([]int, len(node.Alignments))
	for row, s := node.FirstChild(), bold; row != nil; row, s = row.NextSibling(), 0 {
		var cells [][]span
		for cell := row.FirstChild(); cell != nil && len(cells) < len(widths); cell = cell.NextSibling() {
			spans := r.inlines(nil, cell, s)
			widths[len(cells)] = max(widths[len(cells)], widthOf(spans))
			cells = append(cells, spans)
		}
		rows = append(rows, cells)
	}
	limit := r.columnLimit(widths)
	clear(widths)
	wrapped := make([][][][]span, len(rows))
	for i, cells := range rows {
		for column, cell := range cells {
			lines := wrap(cell, limit)
			for _, line := range lines {
				widths[column] = max(widths[column], widthOf(line))
			}
			wrapped[i] = append(wrapped[i], lines)
		}
	}
	for i, cells := range wrapped {
		if r.row(cells, widths, node.Alignments); i == 0 {
			var rules []string
			for _, width := range widths {
				rules = append(rules, strings.Repeat("─", width))
			}
			r.line(strings.Join(rules, "─┼─"))
		}
	}
}

// columnLimit returns the most that one column may take, or 0 for any.
func (r *renderer) columnLimit(widths []int) int {
	if r.Width == 0 {
		return 0
	}
	left := r.room() - columnGapWidth*(len(widths)-1)
	for i, width := range slices.Sorted(slices.Values(widths)) {
		if share := left / (len(widths) - i); width > share {
			return max(share, narrowestColumn)
		}
		left -= width
	}
	return 0
}

func (r *renderer) row(cells [][][]span, widths []int, alignments []gfm.Alignment) {
	for i, more := 0, true; more && !r.full(); i++ {
		var parts []string
		more = false
		for column, lines := range cells {
			var line []span
			if i < len(lines) {
				line, more = lines[i], more || i+1 < len(lines)
			}
			spare, before := widths[column]-widthOf(line), 0
			switch alignments[column] {
			case gfm.AlignRight:
				before = spare
			case gfm.AlignCenter:
				before = spare / 2
			}
			parts = append(parts, strings.Repeat(" ", before)+r.paint(line)+strings.Repeat(" ", spare-before))
		}
		r.line(strings.Join(parts, columnGap))
	}
}
