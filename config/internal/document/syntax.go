package document

import (
	"errors"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// BackslashHint tells how to write a Windows path.
const BackslashHint = `between double quotes a backslash starts an escape; put a Windows path in single quotes ('C:\data'), or use forward slashes`

var (
	// keyPattern takes no digits but those of our own keys, and no "==", so that
	// a secret pasted on a line of its own is not taken for a key.
	keyPattern = regexp.MustCompile(`(?m)^[ \t]*(?:((?i:s3|p2p)?[A-Za-z_.-]{0,24})[ \t]*(?:=(?:[^=]|\z)|:)|\[+[ \t]*([A-Za-z_.]{1,24}))`)
	// quotedPattern matches where the parser's messages start to quote the input.
	quotedPattern = regexp.MustCompile(`(?s)(?:[:,]? (?:but |got |not )*(?:U\+|0x|["%]).*|: .*)$`)
	barePattern   = regexp.MustCompile(`=\s*[^\s"'\[{]`)
	commaPattern  = regexp.MustCompile(`=\s*\d+,\d`)
)

// syntaxError places the parser's error, and words it without any of the input.
func (b *builder) syntaxError(err error, table *Value) *Error {
	offset, message := len(b.text), "not valid TOML"
	if cause, ok := errors.AsType[*unstable.ParserError](err); ok {
		// The highlight is a slice of the input, so capacities give its offset.
		if at := cap(b.parser.Data()) - cap(cause.Highlight); at >= 0 && at < offset {
			offset = at
		}
		message += ": " + quotedPattern.ReplaceAllString(cause.Message, "")
	}
	result := &Error{Line: b.line(min(offset, len(strings.TrimRight(b.text, "\n"))))}
	lineStart := strings.LastIndexByte(b.text[:offset], '\n') + 1
	line, _, _ := strings.Cut(b.text[lineStart:], "\n")
	start := min(b.parsed, lineStart)
	if _, unread, _ := strings.Cut(b.text[start:lineStart], "\n"); start > 0 && start < lineStart {
		start = lineStart - len(unread)
	}
	if found := keyPattern.FindStringSubmatch(b.text[start : lineStart+len(line)]); found != nil {
		if result.Key = strings.ToLower(found[2]); found[1] != "" {
			result.Key = strings.TrimPrefix(table.Path+"."+strings.ToLower(found[1]), ".")
		}
	}
	switch {
	case strings.HasPrefix(line, "```"):
		message += "; remove the ``` lines that came with the pasted text"
	case strings.ContainsAny(line, "“”„‘’"):
		message += `; use straight quotes ("), not curly ones`
	case strings.Contains(line, "\u00A0"):
		message += "; the line holds a no-break space, so type it again with plain spaces"
	case strings.Contains(line, `\`) && strings.Contains(line, `"`):
		message += "; " + BackslashHint
	case commaPattern.MatchString(line):
		message += "; write decimals with a point (1.5) and thousands with nothing (1500)"
	case barePattern.MatchString(line):
		message += `; text, sizes, durations and codes need quotes, as in "10GB"`
	}
	result.Message = message
	return result
}
