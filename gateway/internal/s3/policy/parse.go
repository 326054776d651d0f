package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// MaxSize is the size of the largest policy.
const MaxSize = 20 << 10

const (
	maxDepth       = 8
	resourcePrefix = "arn:aws:s3:::"
)

type document struct {
	Version   string
	ID        string `json:"Id"`
	Statement oneOrMany[statementDocument]
}

type statementDocument struct {
	Sid, Effect                              string
	Principal, NotPrincipal                  *principalDocument
	Action, NotAction, Resource, NotResource oneOrMany[string]
	Condition                                map[string]map[string]oneOrMany[json.RawMessage]
}

type principalDocument struct{ AWS, CanonicalUser oneOrMany[string] }

func (p *principalDocument) UnmarshalJSON(text []byte) error {
	if string(text) == `"*"` {
		p.AWS = []string{"*"}
		return nil
	}
	type plain principalDocument
	return decodeStrictly(text, (*plain)(p))
}

// oneOrMany is a JSON list, or a single value in place of one.
type oneOrMany[T any] []T

func (list *oneOrMany[T]) UnmarshalJSON(text []byte) error {
	if text[0] != '[' {
		text = slices.Concat([]byte("["), text, []byte("]"))
	}
	return decodeStrictly(text, (*[]T)(list))
}

func decodeStrictly[T any](text []byte, into *T) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

// Clean returns a policy as UTF-8 without a byte order mark, however it was saved.
func Clean(text []byte) []byte {
	clean, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return text
	}
	return clean
}

// Parse reads the policy of the named bucket.
func Parse(text []byte, bucket string) (*Policy, error) {
	policy, err := parse(text, bucket)
	if err != nil {
		return nil, s3err.MalformedPolicy.With("The policy is not valid: %.300s.", err.Error())
	}
	return policy, nil
}

func parse(text []byte, bucket string) (*Policy, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("it is larger than %d bytes", MaxSize)
	}
	if !json.Valid(text) {
		return nil, errors.New("it is not JSON")
	}
	if err := checkShape(json.NewDecoder(bytes.NewReader(text)), maxDepth); err != nil {
		return nil, err
	}
	var doc document
	if err := decodeStrictly(text, &doc); err != nil {
		return nil, err
	}
	if doc.Version != "2012-10-17" && doc.Version != "2008-10-17" && doc.Version != "" {
		return nil, errors.New("the version must be 2012-10-17 or 2008-10-17")
	}
	if len(doc.Statement) == 0 {
		return nil, errors.New("it has no statement")
	}
	policy := &Policy{}
	for i, source := range doc.Statement {
		s, err := source.compile(bucket, doc.Version == "2012-10-17")
		if err != nil {
			return nil, fmt.Errorf("statement %d: %w", i+1, err)
		}
		policy.statements = append(policy.statements, s)
	}
	return policy, nil
}

// checkShape refuses deep nesting, and a name given twice, of which encoding/json would drop one.
func checkShape(decoder *json.Decoder, depth int) error {
	token, err := decoder.Token()
	opening, nested := token.(json.Delim)
	if err != nil || !nested {
		return err
	}
	if depth == 0 {
		return fmt.Errorf("it is nested deeper than %d levels", maxDepth)
	}
	seen := map[string]bool{}
	for decoder.More() {
		if opening == '{' {
			token, err := decoder.Token()
			if err != nil {
				return err
			}
			name := strings.ToLower(strings.ToUpper(fmt.Sprint(token)))
			if seen[name] {
				return fmt.Errorf("%.64q is given twice", token)
			}
			seen[name] = true
		}
		if err := checkShape(decoder, depth-1); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

func (d statementDocument) compile(bucket string, variables bool) (statement, error) {
	s := statement{deny: d.Effect == "Deny", notPrincipal: d.NotPrincipal != nil, notAction: len(d.NotAction) > 0, notResource: len(d.NotResource) > 0}
	switch {
	case d.Effect != "Allow" && !s.deny:
		return s, errors.New("its Effect must be Allow or Deny")
	case (d.Principal != nil) == s.notPrincipal, (len(d.Action) > 0) == s.notAction, (len(d.Resource) > 0) == s.notResource:
		return s, errors.New("it needs one each of Principal or NotPrincipal, Action or NotAction, and Resource or NotResource")
	case s.notPrincipal && !s.deny:
		return s, errors.New("NotPrincipal goes only with Deny")
	}
	who := d.Principal
	if s.notPrincipal {
		who = d.NotPrincipal
	}
	var errs [4]error
	s.principals, errs[0] = parseEach(slices.Concat(who.AWS, who.CanonicalUser), parsePrincipal)
	s.actions, errs[1] = parseEach(slices.Concat(d.Action, d.NotAction), parseAction)
	s.resources, errs[2] = parseEach(slices.Concat(d.Resource, d.NotResource), func(text string) (pattern, error) {
		return parseResource(text, bucket, variables)
	})
	s.conditions, errs[3] = d.conditions(variables)
	return s, errors.Join(errs[:]...)
}

func parseEach[From, To any](list []From, parse func(From) (To, error)) ([]To, error) {
	if len(list) == 0 {
		return nil, errors.New("a list is empty")
	}
	parsed := make([]To, len(list))
	for i, item := range list {
		var err error
		if parsed[i], err = parse(item); err != nil {
			return nil, err
		}
	}
	return parsed, nil
}

func parsePrincipal(text string) (Principal, error) {
	if text == "*" {
		return Principal{}, nil
	}
	principal := Principal{Account: text}
	if rest, ok := strings.CutPrefix(text, "arn:aws:iam::"); ok {
		account, name, _ := strings.Cut(rest, ":")
		if key, ok := strings.CutPrefix(name, "user/"); ok && key != "" {
			principal = Principal{Account: account, Key: key}
		} else if name == "root" {
			principal = Principal{Account: account}
		}
	}
	if principal == (Principal{}) || strings.ContainsAny(principal.Account+principal.Key, ":/*? ") {
		return Principal{}, fmt.Errorf("the principal %.100q is not *, an account, arn:aws:iam::ACCOUNT:root or arn:aws:iam::ACCOUNT:user/KEY", text)
	}
	return principal, nil
}

func parseAction(text string) (pattern, error) {
	action, err := compile(strings.ToLower(text), true, false)
	if err == nil && !slices.ContainsFunc(actionNames, func(name string) bool { return glob(string(action), name) }) {
		err = fmt.Errorf("%.100q names no S3 action", text)
	}
	return action, err
}

func parseResource(text, bucket string, variables bool) (pattern, error) {
	path, ok := strings.CutPrefix(text, resourcePrefix)
	resource, err := compile(path, true, variables)
	named, _, _ := strings.Cut(string(resource), "/")
	if err == nil && (!ok && text != "*" || !glob(named, bucket)) {
		err = fmt.Errorf("the resource %.100q is not within %s%s", text, resourcePrefix, bucket)
	}
	return resource, err
}

func (d statementDocument) conditions(variables bool) ([]condition, error) {
	var conditions []condition
	for operator, keys := range d.Condition {
		if len(keys) == 0 {
			return nil, fmt.Errorf("the condition %.64q has no key", operator)
		}
		for key, raw := range keys {
			values, err := parseEach(raw, parseScalar)
			if err != nil {
				return nil, err
			}
			c, err := newCondition(operator, key, values, variables)
			if err != nil {
				return nil, err
			}
			conditions = append(conditions, c)
		}
	}
	return conditions, nil
}

func parseScalar(raw json.RawMessage) (text string, err error) {
	switch raw[0] {
	case '"':
		err = json.Unmarshal(raw, &text)
		return text, err
	case '{', '[', 'n':
		return "", errors.New("a condition's value is a string, a number or a boolean")
	}
	return string(raw), nil
}
