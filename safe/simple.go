package safe

import (
	"context"
	"errors"
	"io"
	"mime"
	"path"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// ID returns the owner's public id, which others grant a role.
func (s *Store) ID() MemberID { return s.me }

// ID returns the safe's id, which is the same for all its members, whatever they call it.
func (s *Safe) ID() replica.ID { return s.names }

// EnsureSafe returns the safe of a name, and makes it if there is none.
func (s *Store) EnsureSafe(ctx context.Context, name string) (*Safe, error) {
	safe, err := s.CreateSafe(ctx, name, Settings{})
	if errors.Is(err, ErrSafeExists) {
		return s.Safe(name)
	}
	return safe, err
}

// Save stores all that body gives as the latest version of a name, with its
// SHA-256 and the content type of the name's extension.
func (s *Safe) Save(ctx context.Context, name string, body io.Reader) (Object, error) {
	o := PutOptions{Size: -1, HashContent: true}
	if contentType := mime.TypeByExtension(path.Ext(name)); contentType != "" {
		o.Headers = map[string]string{"Content-Type": contentType}
	}
	return s.Put(ctx, name, body, o)
}

// Load writes the latest version of a name to w. After an error, w may have
// the start of it, but no wrong byte.
func (s *Safe) Load(ctx context.Context, name string, w io.Writer) (Object, error) {
	r, err := s.Get(ctx, name, GetOptions{})
	if err != nil {
		return Object{}, err
	}
	_, err = r.WriteTo(w)
	return r.Object(), errors.Join(err, r.Close())
}

// Role returns this owner's, as of the last sync. It is empty after a removal.
func (s *Safe) Role() Role {
	if g := s.group.Load(); g != nil {
		return g.role()
	}
	return RoleSuperadmin
}

// MayDelete says, with ErrForbidden, why this owner's role or the manifest
// would stop Delete from removing a version. It asks no mirror.
func (s *Safe) MayDelete(o Object) error {
	g := s.group.Load()
	if g == nil {
		return nil
	}
	if err := g.writes(s); errors.Is(err, ErrForbidden) {
		return err
	}
	return s.mayDelete(record.Version{Lane: g.charter.LaneOf(o.Creator)})
}

// MakesPreviews says whether images get one: that takes a manifest that allows it.
func (s *Safe) MakesPreviews() bool { return s.group.Load() != nil && !s.Manifest().NoPreviews }
