package config

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/p2cstore/p2cstore/config/internal/document"
)

const maxMistakesShown = 10

var (
	variablePattern    = regexp.MustCompile(`\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?`)
	quotedDrivePattern = regexp.MustCompile(`^"[A-Za-z]:\\[^\\]`)
)

// A reader turns a document into a Config, and gathers its mistakes.
type reader struct {
	file, folder string
	mistakes     []mistake
}

type mistake struct {
	line int
	text string
}

// A field is a key of a table, and what reads its value.
type field struct {
	key  string
	read readFunc
}

type readFunc func(*document.Value) error

func (r *reader) locate(line int, key, message string) string {
	if key == "" {
		return fmt.Sprintf("%s:%d: %s", r.file, line, message)
	}
	return fmt.Sprintf("%s:%d: %s: %s", r.file, line, strings.Trim(fmt.Sprintf("%.80q", key), `"`), message)
}

func (r *reader) fail(v *document.Value, format string, args ...any) {
	r.mistakes = append(r.mistakes, mistake{v.Line, r.locate(v.Line, v.Path, fmt.Sprintf(format, args...))})
}

func (r *reader) read(v *document.Value, read readFunc) {
	if err := read(v); err != nil {
		r.fail(v, "%v", err)
	}
}

// sound reports whether work finds no mistake. Checks across keys wait for it,
// so that one mistake does not cause others.
func (r *reader) sound(work func()) bool {
	before := len(r.mistakes)
	work()
	return len(r.mistakes) == before
}

func (r *reader) err() error {
	slices.SortStableFunc(r.mistakes, func(a, b mistake) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for i, m := range r.mistakes {
		if i == maxMistakesShown {
			errs = append(errs, fmt.Errorf("%s: and %d more mistakes", r.file, len(r.mistakes)-i))
			break
		}
		errs = append(errs, errors.New(m.text))
	}
	return errors.Join(errs...)
}

func keysOf(fields []field) []string {
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	return keys
}

func (r *reader) table(fields ...field) readFunc {
	return func(table *document.Value) error {
		if table.Kind != document.Table {
			return wrongKind(table, "a table")
		}
		keys := keysOf(fields)
		for _, v := range table.Children {
			if i := slices.Index(keys, v.Key); i >= 0 {
				r.read(v, fields[i].read)
			} else if table.Path != "" && slices.Contains(keysOf(r.rootFields(&Config{})), v.Key) {
				r.fail(v, "this key does not belong in %s; a top-level key goes above the first [table] of the file", table.Path)
			} else {
				r.fail(v, "unknown key; %s", suggest(v.Key, keys))
			}
		}
		return nil
	}
}

// list reads each item. A lone value counts as a list of one.
func (r *reader) list(limit int, read readFunc) readFunc {
	return func(v *document.Value) error {
		if v.Kind != document.List {
			return read(v)
		}
		if len(v.Children) > limit {
			return fmt.Errorf("more than the limit of %d", limit)
		}
		for _, item := range v.Children {
			r.read(item, read)
		}
		return nil
	}
}

func wrongKind(v *document.Value, want string) error {
	return fmt.Errorf("must be %s, not %s", want, v.Kind)
}

// text reads a quoted value, expands its variables and parses it.
func text[T any](into *T, parse func(string) (T, error)) readFunc {
	return func(v *document.Value) error {
		if v.Kind != document.Text {
			return wrongKind(v, "text in quotes")
		}
		expanded, err := expand(v.Text)
		if err == nil {
			*into, err = parse(expanded)
		}
		return err
	}
}

func boolean(into *bool) readFunc {
	return func(v *document.Value) error {
		if v.Kind != document.Bool {
			return wrongKind(v, string(document.Bool))
		}
		*into = v.Text == "true"
		return nil
	}
}

// number is like text, but the quotes are optional.
func number[T any](into *T, parse func(string) (T, error)) readFunc {
	return func(v *document.Value) (err error) {
		switch v.Kind {
		case document.Text:
			return text(into, parse)(v)
		case document.Integer, document.Float:
			digits := strings.ReplaceAll(v.Text, "_", "")
			if whole, err := strconv.ParseInt(digits, 0, 64); err == nil {
				digits = strconv.FormatInt(whole, 10)
			}
			*into, err = parse(digits)
			return err
		}
		return wrongKind(v, "a number or text in quotes")
	}
}

// pathText is like text, and catches "C:\temp\new": valid TOML, but not that path.
func pathText[T any](into *T, parse func(string) (T, error)) readFunc {
	return func(v *document.Value) error {
		if quotedDrivePattern.MatchString(v.Raw) || strings.Contains(v.Raw, `\`) && strings.ContainsFunc(v.Text, unicode.IsControl) {
			return errors.New(document.BackslashHint)
		}
		return text(into, parse)(v)
	}
}

func (r *reader) path(into *string) readFunc {
	return pathText(into, func(name string) (string, error) {
		if name = strings.TrimSpace(name); name == "" {
			return "", nil
		}
		return resolvePath(name, r.folder)
	})
}

// expand replaces each ${NAME} from the environment, once, and $${ with ${.
func expand(text string) (string, error) {
	var err error
	expanded := variablePattern.ReplaceAllStringFunc(text, func(found string) string {
		if found == "$${" {
			return "${"
		}
		name := strings.Trim(found, "${}")
		value, set := os.LookupEnv(name)
		switch {
		case name == "":
			err = cmp.Or(err, errors.New("a variable is written ${NAME}; for a literal ${ write $${"))
		case !set:
			err = cmp.Or(err, fmt.Errorf("the environment variable %.64s is not set; set it, or write $${ for a literal ${", name))
		case value == "":
			// Else "${DISK}/p2c" would quietly become a folder on the root disk.
			err = cmp.Or(err, fmt.Errorf("the environment variable %.64s is empty; give it a value", name))
		}
		return value
	})
	return expanded, err
}

func verbatim[T ~string](text string) (T, error) { return T(text), nil }

func trimmed[T ~string](text string) (T, error) {
	if text = strings.TrimSpace(text); strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("must not hold control characters")
	}
	return T(text), nil
}

func between(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("must be a whole number from %d to %d", least, most)
		}
		return n, nil
	}
}

func positive[T ~int64](parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := parse(text)
		if err == nil && value == 0 {
			err = errors.New("must be more than 0; leave the key out for the default")
		}
		return value, err
	}
}

func parseMoney(text string) (float64, error) {
	if err := checkQuantity(text); err != nil {
		return 0, fmt.Errorf("not an amount of money: %w", err)
	}
	amount, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || amount < 0 || math.IsNaN(amount) || math.IsInf(amount, 0) {
		return 0, errors.New("must be a number with no currency sign, such as 6.5")
	}
	return amount, nil
}
