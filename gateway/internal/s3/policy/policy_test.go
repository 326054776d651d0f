package policy

import (
	"errors"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

type facts map[string][]string

func (f facts) Fact(key string) []string { return f[key] }

func wrap(statements string) []byte {
	return []byte(`{"Version":"2012-10-17","Statement":[` + statements + `]}`)
}

func mustParse(t *testing.T, statements string) *Policy {
	t.Helper()
	p, err := Parse(wrap(statements), "b")
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func allowIf(condition string) string {
	return `{"Effect":"Allow","Principal":"*","Action":"s3:*","Resource":"*","Condition":{` + condition + `}}`
}

func TestStatements(t *testing.T) {
	p := mustParse(t, `
		{"Effect":"Allow","Principal":{"AWS":["ann","arn:aws:iam::root:user/ci"]},"Action":"S3:get*","Resource":"arn:aws:s3:::b/*"},
		{"Effect":"Allow","Principal":"*","Action":"s3:PutObject","Resource":["arn:aws:s3:::b/home/${aws:username}/?*","arn:aws:s3:::b/${*}"]},
		{"Effect":"Deny","NotPrincipal":{"AWS":"arn:aws:iam::ann:root"},"NotAction":"s3:PutObject","Resource":"arn:aws:s3:::b/secret*"}`)
	ann, ci := Principal{"ann", "ann"}, Principal{"root", "ci"}
	for _, c := range []struct {
		who              Principal
		action, resource string
		want             Effect
	}{
		{ann, "s3:GetObject", "b/secret", Allow},
		{ci, "s3:GetObject", "b/x", Allow},
		{ci, "s3:GetObject", "b/secret", Deny},
		{Principal{}, "s3:GetObject", "b/secret", Deny},
		{Principal{"root", "other"}, "s3:GetObject", "b/x", Silent},
		{ann, "s3:GetBucketAcl", "b", Silent},
		{ann, "s3:PutObject", "b/home/ann/é", Allow},
		{ann, "s3:PutObject", "b/home/ann/", Silent},
		{ann, "s3:PutObject", "b/home/ci/x", Silent},
		{Principal{Account: "x", Key: "*"}, "s3:PutObject", "b/home/ci/x", Silent},
		{ann, "s3:PutObject", "b/*", Allow},
	} {
		if got := p.Evaluate(Request{c.who, c.action, c.resource, facts{"aws:username": {c.who.Key}}}); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestConditions(t *testing.T) {
	known := facts{
		"aws:sourceip": {"10.1.2.3"}, "s3:max-keys": {"10"}, "aws:securetransport": {"false"}, "s3:prefix": {"Docs/a"},
		"aws:currenttime": {"2030-06-01T00:00:00Z"}, "s3:requestobjecttagkeys": {"a", "b"}, ExistingTag + "Team": {"red"},
	}
	for condition, want := range map[string]bool{
		`"StringEquals":{"s3:prefix":["x","Docs/a"]}`:                       true,
		`"StringEquals":{"s3:prefix":"Docs/*"}`:                             false,
		`"StringEqualsIgnoreCase":{"S3:Prefix":"docs/A"}`:                   true,
		`"StringLike":{"s3:prefix":"Docs/*","aws:Referer":"*"}`:             false,
		`"StringLikeIfExists":{"s3:prefix":"Docs/*","aws:Referer":"x"}`:     true,
		`"StringNotEquals":{"s3:x-amz-acl":"private"}`:                      true,
		`"StringNotLike":{"s3:prefix":["x","D*"]}`:                          false,
		`"StringEquals":{"s3:ExistingObjectTag/Team":"red"}`:                true,
		`"Null":{"s3:x-amz-acl":true,"s3:prefix":"false"}`:                  true,
		`"Null":{"s3:prefix":true}`:                                         false,
		`"Bool":{"aws:SecureTransport":false}`:                              true,
		`"IpAddress":{"aws:SourceIp":"10.0.0.0/8"}`:                         true,
		`"NotIpAddress":{"aws:SourceIp":["::1","10.1.2.3"]}`:                false,
		`"NumericLessThanEquals":{"s3:max-keys":10}`:                        true,
		`"NumericLessThan":{"s3:max-keys":"10"}`:                            false,
		`"DateGreaterThan":{"aws:CurrentTime":"2030-01-01"}`:                true,
		`"ForAllValues:StringEquals":{"s3:RequestObjectTagKeys":["a","c"]}`: false,
		`"ForAllValues:StringEquals":{"aws:Referer":"a"}`:                   true,
		`"ForAnyValue:StringEquals":{"s3:RequestObjectTagKeys":["a","c"]}`:  true,
		`"ForAnyValue:StringNotEquals":{"aws:Referer":"a"}`:                 false,
	} {
		if got := mustParse(t, allowIf(condition)).Evaluate(Request{Action: "s3:GetObject", Resource: "b/k", Facts: known}); (got == Allow) != want {
			t.Errorf("%s: got %v", condition, got)
		}
	}
}

func TestPublic(t *testing.T) {
	for condition, want := range map[string]bool{
		``: true,

		`"StringLike":{"aws:Referer":"x"}`:              true,
		`"IpAddress":{"aws:SourceIp":"0.0.0.0/1"}`:      true,
		`"NotIpAddress":{"aws:SourceIp":"10.0.0.1"}`:    true,
		`"StringLike":{"aws:userid":"a*"}`:              true,
		`"IpAddress":{"aws:SourceIp":"10.0.0.0/24"}`:    false,
		`"StringEquals":{"aws:PrincipalAccount":"ann"}`: false,
	} {
		if got := mustParse(t, allowIf(condition)).Public(); got != want {
			t.Errorf("%s: got %v", condition, got)
		}
	}
}

func TestWhatIsNotUnderstoodIsRefused(t *testing.T) {
	valid := allowIf("")
	for _, statements := range []string{
		"", "null", "{", valid + "," + `{"Sid":"` + strings.Repeat("x", MaxSize) + `"}`,
		allowIf(`"StringEquals":{"aws:SourceVpc":"v"}`),
		allowIf(`"StringSoundsLike":{"s3:prefix":"v"}`),
		allowIf(`"StringEquals":{"s3:prefix":[]}`),
		allowIf(`"StringEquals":{"s3:prefix":null}`),
		allowIf(`"StringEquals":{"s3:prefix":"${aws:nothing}"}`),
		allowIf(`"StringEquals":{"s3:prefix":"a"},"StringEquals":{"s3:delimiter":"/"}`),
		allowIf(`"IpAddress":{"aws:SourceIp":"10.0.0.0/99"}`),
		allowIf(`"NumericEquals":{"s3:max-keys":"many"}`),
		allowIf(`"Bool":{"aws:SecureTransport":"yes"}`),
		strings.Replace(valid, "Condition", "Conditions", 1),
		strings.Replace(valid, "Allow", "allow", 1),
		strings.Replace(valid, "s3:*", "s3:GetObjekt", 1),
		strings.Replace(valid, "Principal", "NotPrincipal", 1),
		strings.Replace(valid, `"Principal":"*"`, `"Principal":{"Service":"x"}`, 1),
		strings.Replace(valid, `"Principal":"*"`, `"Principal":{"AWS":"arn:aws:iam:::root"}`, 1),
		strings.Replace(valid, `"Principal":"*"`, `"Principal":{"AWS":""}`, 1),
		strings.Replace(valid, `"Resource":"*"`, `"Resource":"arn:aws:s3:::other/*"`, 1),
		strings.Repeat("[", 100) + strings.Repeat("]", 100),
	} {
		if _, err := Parse(wrap(statements), "b"); !errors.Is(err, s3err.MalformedPolicy) {
			t.Errorf("%.200s: got %v", statements, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(wrap(allowIf(`"ForAnyValue:StringLikeIfExists":{"s3:prefix":["${aws:userid}/*",1]},"IpAddress":{"aws:SourceIp":"::/0"}`)))
	f.Fuzz(func(t *testing.T, text []byte) {
		p, err := Parse(Clean(text), "b")
		if err != nil && !errors.Is(err, s3err.MalformedPolicy) {
			t.Fatal(err)
		}
		if p.Evaluate(Request{Action: "s3:GetObject", Resource: "b/k", Facts: facts{}}) == Allow && !p.Public() {
			t.Fatal("a policy that lets in a stranger does not count as public")
		}
	})
}

func FuzzGlobAgreesWithRegexp(f *testing.F) {
	f.Add("a*?b*", "aéébxb")
	f.Fuzz(func(t *testing.T, want, text string) {
		if !utf8.ValidString(want) || !utf8.ValidString(text) || len(want) > 200 {
			return
		}
		expression := strings.NewReplacer(`\\`, `\\`, `\*`, `.*`, `\?`, `.`).Replace(regexp.QuoteMeta(want))
		compiled, _ := compile(want, true, false)
		if got := glob(string(compiled), text); got != regexp.MustCompile(`(?s)^`+expression+`$`).MatchString(text) {
			t.Fatalf("%q on %q: got %v", want, text, got)
		}
	})
}

func TestPublicInDisguise(t *testing.T) {
	for condition, want := range map[string]bool{
		`"IpAddress":{"aws:SourceIp":"10.0.0.0/0"}`:           true,
		`"IpAddress":{"aws:SourceIp":"fd00::/0"}`:             true,
		`"IpAddress":{"aws:SourceIp":"fd00::/8"}`:             false,
		`"StringEqualsIgnoreCase":{"aws:userid":"Anonymous"}`: true,
	} {
		if got := mustParse(t, allowIf(condition)).Public(); got != want {
			t.Errorf("%s: got %v", condition, got)
		}
	}
}
