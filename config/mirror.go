package config

import (
	"cmp"
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/config/internal/document"
)

// A Mirror is this owner's own way to a backend of a safe that it has joined.
// The Backend's Name is what the safe's creator calls it, or empty.
type Mirror struct {
	Backend
	// InsteadOf is the creator's path or URL, if the table names that.
	InsteadOf string
}

// HasCredentials reports whether b has any way to log in that was written down.
func (b Backend) HasCredentials() bool {
	return b.SecretKey != "" || b.Password != "" || b.CredentialsFile != "" || b.IdentityFile != ""
}

// ParseForeign is ParseBackend for a location that another owner has written.
// It expands nothing, and takes no path that depends on the working folder.
func ParseForeign(kind Kind, location, endpoint string) (Backend, error) {
	// Windows would log in to \\host\share as the user.
	if kind == Local && (!filepath.IsAbs(location) || strings.Trim(location[:min(2, len(location))], `/\`) == "") {
		return Backend{}, errors.New("its folder is no absolute path on this system")
	}
	b, err := ParseBackend(location)
	if err == nil && b.Kind != kind {
		err = errors.New("its location is not of its kind")
	}
	if err == nil && (kind == S3 || kind == GCS) {
		b.Endpoint, err = ParseServiceURL(endpoint)
	}
	return b, err
}

// MirrorFor returns the table for a creator's backend, which has only its Name
// and URL if it could not be parsed. A table that names its place beats one that
// has its name.
func (c Config) MirrorFor(theirs Backend) (Mirror, bool) {
	i := slices.IndexFunc(c.Mirrors, func(m Mirror) bool {
		if m.InsteadOf != "" {
			return sameSpelling(m.InsteadOf, theirs.URL)
		}
		return theirs.Kind != "" && m.SameLocation(theirs)
	})
	if i < 0 {
		i = slices.IndexFunc(c.Mirrors, func(m Mirror) bool { return m.Name != "" && label(m.Name) == label(theirs.Name) })
	}
	if i < 0 {
		return Mirror{}, false
	}
	return c.Mirrors[i], true
}

// sameSpelling compares as text, since a creator's path may be of another system.
func sameSpelling(a, b string) bool { return strings.TrimRight(a, `/\`) == strings.TrimRight(b, `/\`) }

// mirrors reads [[mirror]] tables, and refuses two for one mirror.
func (r *reader) mirrors(into *[]Mirror) readFunc {
	lines := map[[2]string]int{}
	return func(table *document.Value) error {
		var m Mirror
		keys := func(b *Backend) []field {
			forOwnData := []string{"domain", "tags", "price", "proxy", "audit_budget"}
			return append(slices.DeleteFunc(r.backendFields(b), func(f field) bool { return slices.Contains(forOwnData, f.key) }),
				field{"instead_of", pathText(&m.InsteadOf, trimmed)})
		}
		if !r.sound(func() { m.Backend = r.backend(table, keys) }) {
			return nil
		}
		match := [2]string{"name", label(m.Name)}
		switch named := table.Child("name") != nil; {
		case named && m.InsteadOf != "":
			r.fail(table.Child("instead_of"), "name says which mirror is meant too; keep one of them")
		case m.InsteadOf != "":
			m.Name, match = "", [2]string{"instead_of", strings.TrimRight(m.InsteadOf, `/\`)}
		case !named:
			m.Name, match = "", [2]string{"url", m.place()}
		}
		at := cmp.Or(table.Child(match[0]), table)
		if line, taken := lines[match]; taken {
			r.fail(at, "the table on line %d is for the same mirror; keep one of them", line)
		}
		lines[match] = at.Line
		*into = append(*into, m)
		return nil
	}
}
