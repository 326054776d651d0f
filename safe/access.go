package safe

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	accessPrefix  = "p2caccess1"
	accessContext = "p2cstore access"
	maxAccessSize = 256 << 10
)

// ErrBadAccess means that a text is no access string for this owner.
var ErrBadAccess = errors.New("bad access string")

// A Mirror is a backend of a safe that another owner made.
type Mirror struct {
	Name, Kind string
	Location   string // as its creator's BackendSpec has it
	// Credentials are what AccessOptions gave for it, if anything.
	Credentials []byte
	// On a peer, the blobs are those of the owner Account, who has left this one a pass in Folder.
	Account MemberID
	Folder  replica.ID
}

// An access is all that a member needs to find a safe. Its keys are on the mirrors.
type access struct {
	Name    string         `cbor:"1,keyasint"`
	Charter roster.Charter `cbor:"2,keyasint"`
	Anchor  roster.Hash    `cbor:"3,keyasint"`
	// Markers is the folder of the creator's markers, which tell the backends apart.
	Markers     replica.ID              `cbor:"4,keyasint"`
	Code        replica.Code            `cbor:"5,keyasint,omitzero"`
	Backends    []replica.BackendRecord `cbor:"6,keyasint"`
	Credentials map[string][]byte       `cbor:"7,keyasint,omitempty"` // by location
	Forwarding  []byte                  `cbor:"8,keyasint,omitempty"`
}

// AccessOptions say what an access string holds beside the mirrors' locations.
type AccessOptions struct {
	// Credentials returns what the member's Options.Connect needs for a mirror. In
	// a joined safe it is shown those that this owner was given. nil passes on none.
	Credentials func(Mirror) ([]byte, error)
}

// Access returns the text with which a member joins. Only that member can open it.
func (s *Safe) Access(ctx context.Context, member MemberID, o AccessOptions) (string, error) {
	g := s.group.Load()
	if g == nil {
		return "", fmt.Errorf("%w: %v; grant it a role first", ErrNoMember, member)
	}
	if err := g.sync(ctx, SyncOptions{}); err != nil {
		return "", err
	}
	state := g.state.Load()
	if g.role() == "" {
		return "", errRemoved
	}
	if state.Role(member) == "" {
		return "", fmt.Errorf("%w: %v; grant it a role first", ErrNoMember, member)
	}
	a := access{Markers: s.store.options.Key.stateID(), Code: s.store.tuned().Code}
	if given := s.store.access.Load(); given != nil {
		a = *given
	}
	given, heads := a.Credentials, state.Heads()
	a.Name, a.Charter, a.Anchor, a.Backends, a.Credentials = s.Name(), g.charter, heads[len(heads)-1], state.Mirrors.Backends, map[string][]byte{}
	a.Forwarding = s.store.forwardingOf(g.charter.Safe).blob
	for _, b := range a.Backends {
		if b.Service == replica.Drained || o.Credentials == nil {
			continue
		}
		var err error
		if a.Credentials[b.Location], err = o.Credentials(Mirror{b.Name, b.Kind, b.Location, given[b.Location], g.charter.Creator, g.charter.Safe}); err != nil {
			return "", err
		}
	}
	sealed, err := seal.For(member[:], record.Encode(a), []byte(accessContext))
	text := accessPrefix + base64.RawURLEncoding.EncodeToString(sealed)
	if err == nil && len(text) > maxAccessSize {
		err = fmt.Errorf("an access string has at most %d characters", maxAccessSize)
	}
	return text, err
}

// openAccess takes the text as mail leaves it: broken into lines, or in quotes.
func (s *Store) openAccess(text string) (access, error) {
	if len(text) > 2*maxAccessSize {
		return access{}, fmt.Errorf("%w: it has more than %d characters", ErrBadAccess, maxAccessSize)
	}
	text = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Quotation_Mark) || r == '>' {
			return -1
		}
		return r
	}, text)
	if len(text) < len(accessPrefix) || !strings.EqualFold(text[:len(accessPrefix)], accessPrefix) {
		return access{}, fmt.Errorf("%w: it should start with %s", ErrBadAccess, accessPrefix)
	}
	sealed, err := base64.RawURLEncoding.DecodeString(text[len(accessPrefix):])
	var plain []byte
	if err == nil {
		plain, err = seal.OpenAs(s.identity, sealed, []byte(accessContext))
	}
	if err != nil {
		return access{}, fmt.Errorf("%w: it is cut short or changed, or was made for another owner than %v", ErrBadAccess, s.me)
	}
	a, err := record.Decode[access](plain)
	if err != nil || len(a.Charter.Secret) != seal.KeySize {
		return access{}, fmt.Errorf("%w: it is malformed, or from a newer p2cstore", ErrBadAccess)
	}
	return a, nil
}
