// Package ui prints results, notes and progress, and keeps users' text from
// acting on a terminal.
package ui

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// A Console is where a command's output goes.
type Console struct {
	In, Out, Err *os.File
	JSON         bool
}

// IsTerminal reports whether a person is at the other end of file.
func IsTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// IsStyled reports whether file shows bold text, and the user has nothing against that.
func IsStyled(file *os.File) bool {
	kind := os.Getenv("TERM")
	return IsTerminal(file) && os.Getenv("NO_COLOR") == "" && kind != "dumb" && (kind != "" || os.Getenv("WT_SESSION") != "")
}

// Note tells the user something on stderr.
func (c *Console) Note(format string, args ...any) { Note(c.Err, format, args...) }

// Note is Console.Note to another place.
func Note(w io.Writer, format string, args ...any) {
	for line := range strings.SplitSeq(redact(fmt.Sprintf(format, args...)), "\n") {
		fmt.Fprintln(w, Escape(line))
	}
}

// Show prints a result: value as JSON, or else whatever text writes.
func Show[T any](c *Console, value T, text func(*Text)) error {
	if !c.JSON {
		return c.Print(text)
	}
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	return c.WriteJSON(encoded.String())
}

// WriteJSON prints JSON, or a part of it, so that none of its strings acts on a terminal.
func (c *Console) WriteJSON(encoded string) error {
	out := bufio.NewWriter(c.Out)
	for _, r := range encoded {
		// The encoder lets these through, and only a string can hold one.
		if r > '~' && acts(r) {
			fmt.Fprintf(out, `\u%04x`, r)
		} else {
			_, _ = out.WriteRune(r) // The buffer keeps any error.
		}
	}
	return out.Flush()
}

// acts reports whether a terminal would do something with r, other than show it.
func acts(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// Print writes text to stdout.
func (c *Console) Print(text func(*Text)) error {
	buffered := bufio.NewWriter(c.Out)
	t := &Text{out: buffered, table: tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)}
	text(t)
	_ = t.table.Flush() // The buffer keeps any error.
	return buffered.Flush()
}

// Text is output for people. All that goes in is escaped.
type Text struct {
	out   io.Writer
	table *tabwriter.Writer
}

// Line writes one line, which ends any table.
func (t *Text) Line(format string, args ...any) {
	_ = t.table.Flush()
	fmt.Fprintln(t.out, Escape(fmt.Sprintf(format, args...)))
}

// Row writes cells that line up with those of the rows next to it.
func (t *Text) Row(cells ...string) {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = Escape(cell)
	}
	fmt.Fprintln(t.table, strings.TrimRight(strings.Join(escaped, "\t"), "\t"))
}

// Escape spells out control characters, marks that reorder text and bytes that
// are not UTF-8, as a Go string would.
func Escape(text string) string {
	var escaped strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 || acts(r) {
			escaped.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		} else {
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}

// Size formats a number of bytes.
func Size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// Time formats a moment in the user's zone.
func Time(t time.Time) string { return t.Local().Format(time.DateTime) }

// Count formats a number with its noun: "1 shard", "2 shards".
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
