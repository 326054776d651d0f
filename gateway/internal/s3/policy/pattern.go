package policy

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// pattern is a string with wildcards and variables. Its special parts are bytes
// that UTF-8 never has, so that a literal * or a variable's value cannot pose as one.
type pattern string

const (
	anyRun       = "\xff"
	anyOne       = "\xfe"
	variableEdge = "\xfd" // on both sides of a condition key
)

// compile reads text, in which * and ? are wildcards and ${key} is a variable if the flags say so.
func compile(text string, wildcards, variables bool) (pattern, error) {
	var out strings.Builder
	for text != "" {
		literal, rest, found := text, "", false
		if variables {
			literal, rest, found = strings.Cut(text, "${")
		}
		if wildcards {
			literal = strings.ReplaceAll(strings.ReplaceAll(literal, "*", anyRun), "?", anyOne)
		}
		out.WriteString(literal)
		if !found {
			break
		}
		name, after, closed := strings.Cut(rest, "}")
		key, known := conditionKey(name)
		switch {
		case closed && (name == "*" || name == "?" || name == "$"):
			out.WriteString(name)
		case closed && known:
			out.WriteString(variableEdge + key + variableEdge)
		default:
			return "", fmt.Errorf("the variable %.64q is not supported", name)
		}
		text = after
	}
	return pattern(out.String()), nil
}

// expand fills in the variables. It fails if the request lacks one.
func (p pattern) expand(facts Facts) (string, bool) {
	if !strings.Contains(string(p), variableEdge) {
		return string(p), true
	}
	pieces := strings.Split(string(p), variableEdge)
	for i := 1; i < len(pieces); i += 2 {
		values := facts.Fact(pieces[i])
		if len(values) != 1 || len(values[0]) > maxVariableLength || !utf8.ValidString(values[0]) {
			return "", false
		}
		pieces[i] = values[0]
	}
	return strings.Join(pieces, ""), true
}

const maxVariableLength = 1024

func matchesAny(patterns []pattern, text string, facts Facts) bool {
	return slices.ContainsFunc(patterns, func(p pattern) bool {
		expanded, ok := p.expand(facts)
		return ok && glob(expanded, text)
	})
}

// glob goes back only to the last anyRun, so it takes at most len(want)·len(text) steps.
func glob(want, text string) bool {
	var retryWant, retryText string
	canRetry := false
	for text != "" {
		switch {
		case strings.HasPrefix(want, anyRun):
			want = want[1:]
			retryWant, retryText, canRetry = want, text, true
		case strings.HasPrefix(want, anyOne):
			want, text = want[1:], skipRune(text)
		case want != "" && want[0] == text[0]:
			want, text = want[1:], text[1:]
		case canRetry:
			retryText = skipRune(retryText)
			want, text = retryWant, retryText
		default:
			return false
		}
	}
	return strings.Count(want, anyRun) == len(want)
}

func skipRune(text string) string {
	_, size := utf8.DecodeRuneInString(text)
	return text[size:]
}
