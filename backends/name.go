package backends

import (
	"fmt"
	"strings"
)

// MaxNameLength is the longest name of a blob, in bytes.
const MaxNameLength = 200

// CheckName accepts names that mean the same on every kind of backend and
// cannot leave its root: lower-case letters, digits and "-", in non-empty
// parts joined by "/". No name may be a folder of another.
func CheckName(name string) error {
	if name == "" || strings.HasSuffix(name, "/") {
		return fmt.Errorf("%w: %.80q", ErrBadName, name)
	}
	return CheckPrefix(name)
}

// CheckPrefix accepts what a valid name can start with.
func CheckPrefix(prefix string) error {
	foreign := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '/'
	}
	if len(prefix) > MaxNameLength || strings.HasPrefix(prefix, "/") ||
		strings.Contains(prefix, "//") || strings.ContainsFunc(prefix, foreign) {
		return fmt.Errorf("%w: %.80q", ErrBadName, prefix)
	}
	return nil
}
