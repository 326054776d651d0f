package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/config/internal/document"
)

const (
	maxPlaces = 8
	anyTarget = "any"
)

// policies reads [[policy]] tables, and refuses a name twice.
func (r *reader) policies(into *[]Policy) readFunc {
	names := map[string]int{}
	return func(table *document.Value) error {
		p := Policy{Audit: AuditNormal}
		if !r.sound(func() { r.read(table, r.table(r.policyFields(&p)...)) }) {
			return nil
		}
		if p.Name == "" {
			return missing("name", `"photos"`)
		}
		if line, taken := names[label(p.Name)]; taken {
			r.fail(table.Child("name"), "the name %q is taken by the policy on line %d; give each its own name", p.Name, line)
		}
		names[label(p.Name)] = table.Child("name").Line
		if len(p.Place) == 0 {
			return missing("place", `[ { on = "any", code = "4+2" } ]`)
		}
		if p.Match.MaxSize != 0 && p.Match.MinSize > p.Match.MaxSize {
			r.fail(table.Child("match").Child("min_size"), "is larger than max_size, so nothing would match")
		}
		if most := mostTolerance(p.Place); p.MinTolerance != nil && *p.MinTolerance > most {
			r.fail(table.Child("min_tolerance"), "these layouts survive at most %d losses; add parity or ask for less", most)
		}
		*into = append(*into, p)
		return nil
	}
}

func missing(key, example string) error {
	return fmt.Errorf("the key %s is missing or empty; add one such as %s = %s", key, key, example)
}

// mostTolerance is one loss short of breaking every layout.
func mostTolerance(places []Place) int {
	losses := 0
	for _, place := range places {
		losses += place.Code.M + 1
	}
	return losses - 1
}

func (r *reader) policyFields(p *Policy) []field {
	return []field{
		{"name", text(&p.Name, parseName)},
		{"match", r.table(
			field{"safe", text(&p.Match.Safe, parseName)},
			field{"prefix", text(&p.Match.Prefix, verbatim)},
			field{"min_size", number(&p.Match.MinSize, ParseSize)},
			field{"max_size", number(&p.Match.MaxSize, positive(ParseSize))},
		)},
		{"place", r.list(maxPlaces, func(v *document.Value) error {
			place := Place{On: anyTarget}
			fields := r.table(field{"on", text(&place.On, parseName)}, field{"code", text(&place.Code, ParseCode)})
			if r.sound(func() { r.read(v, fields) }) && place.Code == (Code{}) {
				return missing("code", `"4+2"`)
			}
			p.Place = append(p.Place, place)
			return nil
		})},
		{"min_tolerance", func(v *document.Value) error {
			p.MinTolerance = new(int)
			return number(p.MinTolerance, between(0, maxShards))(v)
		}},
		{"audit", text(&p.Audit, parseAudit)},
		{"min_bandwidth", number(&p.MinBandwidth, parseMinBandwidth)},
	}
}

// parseMinBandwidth refuses a rate so low that timing a link cannot tell it from none.
func parseMinBandwidth(text string) (int64, error) {
	rate, err := parseBandwidth(text)
	if err == nil && rate != 0 && rate < 1000 {
		err = errors.New(`it is in bytes a second, and must be at least "1KB", or 0 for none`)
	}
	return rate, err
}

func parseAudit(text string) (Audit, error) {
	paces := []string{string(AuditCritical), string(AuditNormal), string(AuditLazy)}
	if !slices.Contains(paces, plain(text)) {
		return "", fmt.Errorf("unknown pace %.64q; %s", text, suggest(text, paces))
	}
	return Audit(plain(text)), nil
}

// resolveTargets spells each "on" as its target does. One that the file does
// not know is only a warning: it may be a peer, or a backend given as an argument.
func (r *reader) resolveTargets(c *Config, root *document.Value) {
	targets := []string{anyTarget, "peer", string(Local), string(S3), string(GCS), string(WebDAV), string(SFTP)}
	for _, b := range c.Backends {
		targets = append(append(targets, b.Name), b.Tags...)
	}
	spellings := map[string]string{}
	for _, target := range slices.Backward(targets) {
		spellings[label(target)] = target
	}
	for i, p := range c.Policies {
		for j, place := range p.Place {
			if slices.Contains(targets, place.On) {
				continue
			}
			if spelling, known := spellings[label(place.On)]; known {
				p.Place[j].On = spelling
			} else if len(c.Warnings) < maxMistakesShown {
				on := item(item(root.Child("policy"), i).Child("place"), j).Child("on")
				message := fmt.Sprintf("%q is no kind of backend, and no name or tag in this file", place.On)
				if best, near := nearest(place.On, targets); near {
					message += fmt.Sprintf("; did you mean %q?", best)
				}
				c.Warnings = append(c.Warnings, r.locate(on.Line, on.Path, message))
			}
		}
	}
}

// item indexes a value that reader.list has read.
func item(list *document.Value, i int) *document.Value {
	if list.Kind != document.List {
		return list
	}
	return list.Children[i]
}
