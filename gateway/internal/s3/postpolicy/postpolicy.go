// Package postpolicy checks a browser's upload form against the policy that it carries.
package postpolicy

import (
	"encoding/base64"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// Policy is the conditions that a form must meet.
type Policy struct {
	// MinSize and MaxSize bound the file, inclusively.
	MinSize, MaxSize int64

	expiration time.Time
	conditions []condition
}

type condition struct {
	field, value string // field is a canonical header name
	prefix       bool
}

// Parse reads the base64 policy field of a form.
func Parse(field string) (*Policy, error) {
	text, err := base64.StdEncoding.DecodeString(field)
	if err != nil {
		return nil, invalid("it is not base64")
	}
	// Amazon's policies may escape a dollar sign, which JSON does not know.
	text = []byte(strings.NewReplacer(`\\`, `\\`, `\$`, `$`).Replace(strings.TrimPrefix(string(text), "\uFEFF")))
	var (
		document   map[string]json.RawMessage // a struct would match names in any case
		expiration string
		conditions []json.RawMessage
	)
	if json.Unmarshal(text, &document) != nil || json.Unmarshal(document["expiration"], &expiration) != nil ||
		json.Unmarshal(document["conditions"], &conditions) != nil || len(document) != 2 {
		return nil, invalid(`it must be a JSON object with "expiration" and "conditions"`)
	}
	policy := &Policy{MaxSize: math.MaxInt64}
	if policy.expiration, err = time.Parse(time.RFC3339, expiration); err != nil {
		return nil, invalid("expiration must be a time such as 2030-01-01T00:00:00Z")
	}
	for _, raw := range conditions {
		if err := policy.add(raw); err != nil {
			return nil, err
		}
	}
	return policy, nil
}

// scalar is a JSON string, or a number or boolean as it was written.
type scalar string

func (s *scalar) UnmarshalJSON(text []byte) error {
	if strings.ContainsAny(string(text[:1]), `"[{`) {
		return json.Unmarshal(text, (*string)(s))
	}
	*s = scalar(text)
	return nil
}

func (p *Policy) add(raw json.RawMessage) error {
	var exact map[string]scalar
	if json.Unmarshal(raw, &exact) == nil && len(exact) > 0 {
		for field, value := range exact {
			p.conditions = append(p.conditions, condition{field: http.CanonicalHeaderKey(field), value: string(value)})
		}
		return nil
	}
	var list []scalar
	if json.Unmarshal(raw, &list) != nil || len(list) != 3 {
		return invalid("a condition is an object with a field, or a list of three values")
	}
	switch operator := strings.ToLower(string(list[0])); operator {
	case "eq", "starts-with":
		field, ok := strings.CutPrefix(string(list[1]), "$")
		if !ok {
			return invalid("a field's name in a list starts with $")
		}
		p.conditions = append(p.conditions, condition{http.CanonicalHeaderKey(field), string(list[2]), operator != "eq"})
	case "content-length-range":
		low, lowErr := strconv.ParseInt(string(list[1]), 10, 64)
		high, highErr := strconv.ParseInt(string(list[2]), 10, 64)
		if lowErr != nil || highErr != nil || low < 0 || high < low {
			return invalid("content-length-range needs a least and a greatest number of bytes")
		}
		p.MinSize, p.MaxSize = max(p.MinSize, low), min(p.MaxSize, high)
	default:
		return invalid("a condition starts with eq, starts-with or content-length-range")
	}
	return nil
}

func invalid(why string) error {
	return s3err.InvalidPolicyDocument.With("The policy of the form is not valid: %s.", why)
}

// exempt lists the fields that a policy need not name: those that sign it.
// X-Amz-Date is not among them, or the holder of a form could choose its age.
var exempt = []string{"Policy", "Signature", "Awsaccesskeyid", "X-Amz-Signature", "X-Amz-Algorithm", "X-Amz-Credential"}

// Check refuses a form that breaks a condition, or has a field that no condition
// names. The form holds one value a field, and the bucket among them.
func (p *Policy) Check(form http.Header, now time.Time) error {
	if now.After(p.expiration) {
		return s3err.AccessDenied.With("Invalid according to Policy: Policy expired.")
	}
	named := map[string]bool{}
	for _, c := range p.conditions {
		if !c.holds(form.Get(c.field)) {
			return s3err.AccessDenied.With("Invalid according to Policy: the condition on %.100q does not hold.", strings.ToLower(c.field))
		}
		named[c.field] = true
	}
	for field := range form {
		if !named[field] && !slices.Contains(exempt, field) && !strings.HasPrefix(field, "X-Ignore-") {
			return s3err.AccessDenied.With("Invalid according to Policy: no condition names the field %.100q.", strings.ToLower(field))
		}
	}
	return nil
}

func (c condition) holds(value string) bool {
	if !c.prefix {
		return value == c.value
	}
	if c.field != "Content-Type" {
		return strings.HasPrefix(value, c.value)
	}
	// A browser takes the last of several types, so each must pass.
	for item := range strings.SplitSeq(value, ",") {
		if !strings.HasPrefix(strings.TrimSpace(item), c.value) {
			return false
		}
	}
	return true
}
