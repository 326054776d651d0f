// Package document parses TOML into a tree that remembers the line of every
// value, and whose keys ignore letter case.
package document

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

const (
	maxDepth = 8
	maxKeys  = 256 // in one table
)

// A Kind is a type of value.
type Kind string

// The kinds of value, as an error message calls them.
const (
	Text    Kind = "text"
	Integer Kind = "a whole number"
	Float   Kind = "a number"
	Bool    Kind = "true or false"
	Date    Kind = "a date or time"
	List    Kind = "a list"
	Table   Kind = "a table"
)

// A Value is a node of the tree.
type Value struct {
	Kind Kind
	// Key is in lower case, with "_" for "-". A list's items have its key.
	Key string
	// Path is the dotted key from the root.
	Path string
	Line int
	// Text is a scalar's content, and Raw its spelling in the file.
	Text, Raw string
	// Children are a list's items or a table's values, in order.
	Children []*Value

	depth  int
	origin origin
	// start and end are the offsets of an assigned value. For the root and a
	// table with a header, end is where the last expression in it ends.
	start, end int
}

// origin is what made a table or list, which decides what may add to it.
type origin int

const (
	implied origin = iota // by a dotted key
	header
	inline
)

// Child returns a table's value for key, or nil.
func (v *Value) Child(key string) *Value {
	for _, child := range v.Children {
		if child.Key == key {
			return child
		}
	}
	return nil
}

// An Error is a mistake in the syntax. It quotes no value.
type Error struct {
	Line    int
	Key     string // empty if the line has none
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s: %s", e.Line, e.Key, e.Message) }

type builder struct {
	parser   unstable.Parser
	text     string
	lineEnds []int
	// parsed is the offset behind the last expression that was understood.
	parsed int
}

// Parse returns the root table of text, which has "\n" line ends.
func Parse(text string) (*Value, *Error) {
	b := builder{text: text}
	for i := range len(text) {
		if text[i] == '\n' {
			b.lineEnds = append(b.lineEnds, i)
		}
	}
	b.parser.Reset([]byte(text))
	root := &Value{Kind: Table, Line: 1}
	table := root
	for b.parser.NextExpression() {
		var err *Error
		if node := b.parser.Expression(); node.Kind == unstable.KeyValue {
			err = b.assign(table, node)
			b.parsed = int(node.Raw.Offset + node.Raw.Length)
		} else {
			table, err = b.open(root, node)
		}
		if err != nil {
			return nil, err
		}
		table.end = b.parsed
	}
	if err := b.parser.Error(); err != nil {
		return nil, b.syntaxError(err, table)
	}
	return root, nil
}

func (b *builder) line(offset int) int {
	before, _ := slices.BinarySearch(b.lineEnds, offset)
	return before + 1
}

// walk follows a dotted key from table. It returns the last part's value, which
// has no Kind if it is new.
func (b *builder) walk(table *Value, node *unstable.Node) (*Value, int, *Error) {
	value, line := table, 0
	for parts := node.Key(); parts.Next(); {
		part := parts.Node()
		line = b.line(int(part.Raw.Offset))
		if node.Kind != unstable.KeyValue {
			b.parsed = int(part.Raw.Offset + part.Raw.Length)
		}
		switch {
		case value == table:
		case value.Kind == "":
			value.Kind = Table
		case value.Kind == List && value.origin == header && node.Kind != unstable.KeyValue:
			value = value.Children[len(value.Children)-1]
		case value.Kind != Table || value.origin == inline:
			return nil, 0, setTwice(value, line)
		}
		key := strings.ReplaceAll(strings.ToLower(string(part.Data)), "-", "_")
		child := value.Child(key)
		if child == nil {
			child = &Value{Key: key, Path: strings.TrimPrefix(value.Path+"."+key, "."), Line: line, depth: value.depth + 1}
			if value.Children = append(value.Children, child); child.depth > maxDepth || len(value.Children) > maxKeys {
				return nil, 0, tooComplex(child)
			}
		}
		value = child
	}
	return value, line, nil
}

// open handles [header] and [[header]], and returns the table that they start.
func (b *builder) open(root *Value, node *unstable.Node) (*Value, *Error) {
	value, line, err := b.walk(root, node)
	switch {
	case err != nil:
		return nil, err
	case node.Kind == unstable.Table && (value.Kind == "" || value.Kind == Table && value.origin == implied):
		value.Kind, value.origin = Table, header
		return value, nil
	case node.Kind == unstable.ArrayTable && (value.Kind == "" || value.Kind == List && value.origin == header):
		value.Kind, value.origin = List, header
		item := value.addItem(line)
		item.Kind, item.origin = Table, header
		return item, nil
	}
	err = setTwice(value, line)
	if value.origin == header && (value.Key == "backend" || value.Key == "policy" || value.Key == "place") {
		err.Message += "; start each one with double brackets: [[" + value.Path + "]]"
	}
	return nil, err
}

func (v *Value) addItem(line int) *Value {
	item := &Value{Key: v.Key, Path: v.Path, Line: line, depth: v.depth + 1}
	v.Children = append(v.Children, item)
	return item
}

func (b *builder) assign(table *Value, node *unstable.Node) *Error {
	value, line, err := b.walk(table, node)
	if err != nil {
		return err
	}
	if value.Kind != "" {
		return setTwice(value, line)
	}
	for parts := node.Key(); parts.Next(); {
		value.start = int(parts.Node().Raw.Offset + parts.Node().Raw.Length)
	}
	value.end = int(node.Raw.Offset + node.Raw.Length)
	value.start = value.end - len(strings.TrimLeft(b.text[value.start:value.end], " \t="))
	return b.fill(value, node.Value())
}

func (b *builder) fill(value *Value, node *unstable.Node) *Error {
	if value.depth > maxDepth {
		return tooComplex(value)
	}
	value.origin, value.Text = inline, string(node.Data)
	switch node.Kind {
	case unstable.Array:
		value.Kind = List
		for items := node.Children(); items.Next(); {
			line := max(value.Line, b.line(int(items.Node().Raw.Offset)))
			if err := b.fill(value.addItem(line), items.Node()); err != nil {
				return err
			}
		}
	case unstable.InlineTable:
		value.Kind = Table
		for pairs := node.Children(); pairs.Next(); {
			if err := b.assign(value, pairs.Node()); err != nil {
				return err
			}
		}
	case unstable.String:
		value.Kind, value.Raw = Text, string(b.parser.Raw(node.Raw))
	case unstable.Integer:
		value.Kind = Integer
	case unstable.Float:
		value.Kind = Float
	case unstable.Bool:
		value.Kind = Bool
	default:
		value.Kind = Date
	}
	return nil
}

func setTwice(first *Value, line int) *Error {
	return &Error{Line: line, Key: first.Path, Message: fmt.Sprintf("already set on line %d", first.Line)}
}

func tooComplex(v *Value) *Error {
	return &Error{Line: v.Line, Key: v.Path, Message: fmt.Sprintf("the limits are %d levels of nesting and %d keys in a table", maxDepth, maxKeys)}
}
