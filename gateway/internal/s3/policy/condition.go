package policy

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// condition is one operator applied to one key.
type condition struct {
	key, operator                      string // operator in its positive form
	values                             []string
	negated, ifExists, forAll, forSome bool
	tests                              []test // one for each value
}

// test compares a request's value with one of the policy's.
type test func(actual string, facts Facts) bool

var negations = map[string]string{
	"StringNotEquals": "StringEquals", "StringNotEqualsIgnoreCase": "StringEqualsIgnoreCase", "StringNotLike": "StringLike",
	"NumericNotEquals": "NumericEquals", "DateNotEquals": "DateEquals", "NotIpAddress": "IpAddress",
	"ArnNotEquals": "ArnEquals", "ArnNotLike": "ArnLike",
}

// orderings holds the results of a comparison that each operator accepts.
var orderings = map[string][]int{
	"Equals": {0}, "LessThan": {-1}, "LessThanEquals": {-1, 0}, "GreaterThan": {1}, "GreaterThanEquals": {0, 1},
}

func newCondition(operator, name string, values []string, variables bool) (condition, error) {
	key, ok := conditionKey(name)
	if !ok {
		return condition{}, fmt.Errorf("the condition key %.100q is not supported", name)
	}
	c := condition{key: key, values: values}
	if operator, c.forAll = strings.CutPrefix(operator, "ForAllValues:"); !c.forAll {
		operator, c.forSome = strings.CutPrefix(operator, "ForAnyValue:")
	}
	c.operator, c.ifExists = strings.CutSuffix(operator, "IfExists")
	if positive, ok := negations[c.operator]; ok {
		c.operator, c.negated = positive, true
	}
	for _, value := range values {
		t, err := newTest(c.operator, value, variables)
		if err != nil {
			return condition{}, err
		}
		c.tests = append(c.tests, t)
	}
	return c, nil
}

func newTest(operator, value string, variables bool) (test, error) {
	switch operator {
	case "StringEquals":
		return stringTest(value, false, variables, func(want, actual string) bool { return want == actual })
	case "StringEqualsIgnoreCase":
		return stringTest(value, false, variables, strings.EqualFold)
	case "StringLike", "ArnLike", "ArnEquals":
		return stringTest(value, true, variables, glob)
	case "Bool", "Null":
		if !strings.EqualFold(value, "true") && !strings.EqualFold(value, "false") {
			return nil, fmt.Errorf("%s takes true or false, not %.64q", operator, value)
		}
		return stringTest(value, false, false, strings.EqualFold)
	case "IpAddress":
		network, err := parseNetwork(value)
		return func(actual string, _ Facts) bool {
			address, err := netip.ParseAddr(actual)
			return err == nil && network.Contains(address.Unmap().WithZone(""))
		}, err
	}
	if name, ok := strings.CutPrefix(operator, "Numeric"); ok && orderings[name] != nil {
		return orderTest(value, orderings[name], parseNumber)
	}
	if name, ok := strings.CutPrefix(operator, "Date"); ok && orderings[name] != nil {
		return orderTest(value, orderings[name], parseDate)
	}
	return nil, fmt.Errorf("the condition operator %.64q is not supported", operator)
}

func stringTest(value string, wildcards, variables bool, same func(want, actual string) bool) (test, error) {
	compiled, err := compile(value, wildcards, variables)
	return func(actual string, facts Facts) bool {
		want, ok := compiled.expand(facts)
		return ok && same(want, actual)
	}, err
}

func orderTest(value string, accepted []int, parse func(string) (float64, bool)) (test, error) {
	want, ok := parse(value)
	if !ok {
		return nil, fmt.Errorf("%.64q is not the number or date that its operator needs", value)
	}
	return func(actual string, _ Facts) bool {
		got, ok := parse(actual)
		return ok && slices.Contains(accepted, cmp.Compare(got, want))
	}, nil
}

func parseNumber(text string) (float64, bool) {
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil && !math.IsNaN(number)
}

func parseDate(text string) (float64, bool) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return float64(t.Unix()), true
		}
	}
	return parseNumber(text)
}

func parseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%.64q is not an IP address or range", text)
	}
	return network, nil
}

func (c condition) holds(facts Facts) bool {
	actual := facts.Fact(c.key)
	passes := func(value string) bool {
		return slices.ContainsFunc(c.tests, func(t test) bool { return t(value, facts) }) != c.negated
	}
	switch {
	case c.operator == "Null":
		return passes(strconv.FormatBool(len(actual) == 0))
	case len(actual) == 0 && c.ifExists:
		return true
	case c.forAll, c.negated && !c.forSome:
		return !slices.ContainsFunc(actual, func(value string) bool { return !passes(value) })
	}
	return slices.ContainsFunc(actual, passes)
}

// isPrivate reports whether all of a wide network is private: only fc00::/7 and its parts can be.
func isPrivate(network netip.Prefix) bool {
	return network.Addr().Is6() && !network.Addr().Is4In6() && network.Bits() >= 7 && network.Addr().IsPrivate()
}

// confines reports whether the condition keeps the general public out.
func (c condition) confines() bool {
	if c.negated || c.ifExists || c.forAll || c.operator == "Null" {
		return false
	}
	switch c.key {
	case "aws:sourceip":
		return c.operator == "IpAddress" && !slices.ContainsFunc(c.values, func(value string) bool {
			network, err := parseNetwork(value)
			return err != nil || network.Bits() < network.Addr().BitLen()/4 && !isPrivate(network)
		})
	case "aws:userid", "aws:username", "aws:principalarn", "aws:principalaccount":
		return !slices.ContainsFunc(c.values, func(value string) bool {
			return strings.ContainsAny(value, "*?$") || strings.EqualFold(value, "anonymous")
		})
	}
	return false
}
