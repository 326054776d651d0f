package document

import (
	"fmt"
	"regexp"
	"strings"
)

// preamble is the comment that opens a file, and is about all of it.
var preamble = regexp.MustCompile(`\A(?:[ \t]*#.*\n)+(?:[ \t]*\n|\z)`)

// Set gives KEY or TABLE.KEY a value, which is written in TOML, and leaves every other byte of text as it is.
func Set(text, path, value string) (string, *Error) {
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	root, err := Parse(text)
	if err != nil {
		return "", err
	}
	table, key := root, path
	if name, rest, nested := strings.Cut(path, "."); nested {
		if table, key = root.Child(name), rest; table == nil {
			return Append(text, "["+name+"]\n"+key+" = "+value+"\n"), nil
		}
	}
	old := table.Child(key)
	switch {
	case table.Kind != Table:
		return "", &Error{Line: table.Line, Key: table.Path, Message: "must be a table"}
	case old != nil && old.origin != inline:
		return "", &Error{Line: old.Line, Key: old.Path, Message: "must not be a table"}
	case old != nil:
		return text[:old.start] + value + text[old.end:], nil
	case table.origin == inline:
		if len(table.Children) > 0 {
			value += ","
		}
		return text[:table.start+1] + " " + key + " = " + value + text[table.start+1:], nil
	case table.origin == implied: // The root, or a table of dotted keys in it.
		table, key = root, path
	}
	line := key + " = " + value + "\n"
	if table.end > 0 {
		at := table.end + strings.IndexByte(text[table.end:], '\n') + 1
		return text[:at] + line + text[at:], nil
	}
	at := len(preamble.FindString(text))
	if at < len(text) {
		line += "\n"
	}
	return text[:at] + line + text[at:], nil
}

// Append adds a table at the end, after a blank line.
func Append(text, table string) string {
	for text != "" && !strings.HasSuffix(text, "\n\n") {
		text += "\n"
	}
	return text + table
}

// Quote writes text as a TOML string.
func Quote(text string) string {
	var quoted strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			quoted.WriteString(`\` + string(r))
		case r < ' ' || r == 0x7f:
			fmt.Fprintf(&quoted, `\u%04X`, r)
		default:
			quoted.WriteRune(r)
		}
	}
	return `"` + quoted.String() + `"`
}
