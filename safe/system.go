package safe

import (
	"context"
	"errors"
	"strings"
)

// No name that CreateSafe takes starts with this.
const systemPrefix = "_"

func isSystem(name string) bool { return strings.HasPrefix(name, systemPrefix) }

// SystemSafe returns a safe that a program keeps for records of its own, where
// notes would be too many. Safe and Safes do not show it, so it is no bucket.
func (s *Store) SystemSafe(purpose string) (*Safe, error) { return s.named(systemPrefix + purpose) }

// EnsureSystemSafe is SystemSafe, and makes the safe if there is none.
func (s *Store) EnsureSystemSafe(ctx context.Context, purpose string) (*Safe, error) {
	safe, err := s.SystemSafe(purpose)
	if err != nil {
		safe, err = s.createSafe(ctx, systemPrefix+purpose, Settings{})
	}
	if errors.Is(err, ErrSafeExists) {
		return s.SystemSafe(purpose)
	}
	return safe, err
}
