// Package cors parses a bucket's CORS rules and applies them to requests.
package cors

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

// Root is the name of the document's root element.
const Root = "CORSConfiguration"

const maxRules = 100

// Config is a bucket's rules. The first that matches a request applies.
type Config struct {
	Rules []Rule `xml:"CORSRule"`
}

// Rule allows some origins some methods and headers.
type Rule struct {
	ID             string   `xml:",omitempty"`
	AllowedOrigins []string `xml:"AllowedOrigin"`
	AllowedMethods []string `xml:"AllowedMethod"`
	AllowedHeaders []string `xml:"AllowedHeader"`
	ExposeHeaders  []string `xml:"ExposeHeader"`
	MaxAgeSeconds  *int
}

// Parse reads and checks a CORSConfiguration document.
func Parse(text []byte) (*Config, error) {
	var config Config
	if err := xmldoc.Decode(text, Root, &config); err != nil {
		return nil, err
	}
	if len(config.Rules) == 0 || len(config.Rules) > maxRules {
		return nil, s3err.MalformedXML.With("A CORS configuration has 1 to %d rules.", maxRules)
	}
	for _, rule := range config.Rules {
		if err := rule.check(); err != nil {
			return nil, err
		}
	}
	return &config, nil
}

func (r Rule) check() error {
	if len(r.AllowedOrigins) == 0 || len(r.AllowedMethods) == 0 {
		return s3err.MalformedXML.With("A CORS rule needs an AllowedOrigin and an AllowedMethod.")
	}
	for _, method := range r.AllowedMethods {
		if !slices.Contains([]string{"GET", "PUT", "HEAD", "POST", "DELETE"}, method) {
			return s3err.InvalidRequest.With("A CORS rule cannot allow the method %.64q.", method)
		}
	}
	for _, pattern := range slices.Concat(r.AllowedOrigins, r.AllowedHeaders, r.ExposeHeaders) {
		if strings.Count(pattern, "*") > 1 || strings.ContainsFunc(pattern, unicode.IsControl) {
			return s3err.InvalidRequest.With("%.100q has more than one wildcard, or a control character.", pattern)
		}
	}
	return nil
}

// Apply adds the CORS headers for a request from origin to response, and reports
// whether a rule allowed it. requested is a preflight's Access-Control-Request-Headers.
func (c *Config) Apply(response http.Header, origin, method, requested string) bool {
	if c == nil {
		return false
	}
	response.Set("Vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method")
	if origin == "" {
		return false
	}
	headers := strings.FieldsFunc(strings.ToLower(requested), func(r rune) bool { return r == ',' || r == ' ' })
	for _, rule := range c.Rules {
		if rule.allows(origin, method, headers) {
			rule.write(response, origin, headers)
			return true
		}
	}
	return false
}

func (r Rule) allows(origin, method string, headers []string) bool {
	return slices.Contains(r.AllowedMethods, method) && matchesAny(r.AllowedOrigins, strings.ToLower(origin)) &&
		!slices.ContainsFunc(headers, func(name string) bool { return !matchesAny(r.AllowedHeaders, name) })
}

func (r Rule) write(response http.Header, origin string, headers []string) {
	if slices.Contains(r.AllowedOrigins, "*") {
		response.Set("Access-Control-Allow-Origin", "*")
	} else {
		response.Set("Access-Control-Allow-Origin", origin)
		response.Set("Access-Control-Allow-Credentials", "true")
	}
	response.Set("Access-Control-Allow-Methods", strings.Join(r.AllowedMethods, ", "))
	if len(headers) > 0 {
		response.Set("Access-Control-Allow-Headers", strings.Join(headers, ", "))
	}
	if len(r.ExposeHeaders) > 0 {
		response.Set("Access-Control-Expose-Headers", strings.Join(r.ExposeHeaders, ", "))
	}
	if r.MaxAgeSeconds != nil {
		response.Set("Access-Control-Max-Age", strconv.Itoa(*r.MaxAgeSeconds))
	}
}

func matchesAny(patterns []string, lower string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		start, end, wild := strings.Cut(strings.ToLower(pattern), "*")
		rest, ok := strings.CutPrefix(lower, start)
		return ok && (rest == "" && !wild || wild && strings.HasSuffix(rest, end))
	})
}
