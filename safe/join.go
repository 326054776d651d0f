package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// JoinOptions say how a joined safe appears.
type JoinOptions struct {
	Name string // "" is what the access string's maker calls it
}

// Join makes another owner's safe one of this store's. It is kept on its own
// mirrors, and none of this owner's backends. Joining again takes in new
// credentials, which count from the next Open for mirrors that are connected.
func (s *Store) Join(ctx context.Context, text string, o JoinOptions) (*Safe, error) {
	a, err := s.openAccess(text)
	if err != nil {
		return nil, err
	}
	if err := s.creating.take(ctx); err != nil {
		return nil, err
	}
	defer s.creating.give()
	id, name := a.Charter.Safe, cmp.Or(o.Name, a.Name)
	guest := s.guestOf(id)
	switch _, used := s.notesOf(noteSafe)[id.String()]; {
	case guest != nil && guest.access.Load().Charter.Equal(a.Charter):
		name = guest.joined().Name()
	case used || a.Charter.Creator == s.me || id == s.state.laneID:
		return nil, fmt.Errorf("%w: this owner has it already", ErrSafeExists)
	default:
		if err := s.checkNewName(name); err != nil {
			return nil, fmt.Errorf("%w; join it under another name", err)
		}
	}
	if err := s.state.prepare(ctx); err != nil {
		return nil, err
	}
	rec := safeRecord{Name: name, Created: s.now().UnixNano(), Joined: &a}
	if guest == nil {
		if err := s.tryGuest(ctx, rec); err != nil {
			return nil, err
		}
	}
	err = s.updateNote(ctx, noteKey{noteSafe, id.String()}, func(old []byte) (_ []byte, err error) {
		if len(old) > 0 {
			rec, err = record.Decode[safeRecord](old)
			rec.Joined = &a
		}
		return record.Encode(rec), err
	})
	if err != nil {
		return nil, s.explainRefusal(ctx, err)
	}
	safe, err := s.Safe(name)
	if err != nil {
		return nil, err
	}
	return safe, safe.store.Sync(ctx)
}

// tryGuest reads a safe's roster, so that nothing is noted of one that cannot be joined.
func (s *Store) tryGuest(ctx context.Context, rec safeRecord) (err error) {
	guest, err := s.openGuest(ctx, rec)
	if err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, guest.Close()); err != nil {
			err = errors.Join(err, guest.removeDir())
		}
	}()
	guest.replica.ProbePatiently(ctx)
	g := guest.joined().group.Load()
	if err := g.refresh(ctx); err != nil {
		return guest.explainRefusal(ctx, err)
	}
	if g.role() == "" {
		return errRemoved
	}
	return nil
}

// Leave forgets a joined safe. What this owner added stays in it, and so does
// the owner's role, until an admin revokes that.
func (s *Store) Leave(ctx context.Context, name string) error {
	safe, err := s.Safe(name)
	if err != nil {
		return err
	}
	if !safe.Joined() {
		return fmt.Errorf("%w: this owner made it, and can only delete it", ErrForbidden)
	}
	return s.setNote(ctx, noteKey{noteSafe, safe.safeID.String()}, nil)
}

// Joined says whether another owner made the safe.
func (s *Safe) Joined() bool { return s.store.host != nil }
