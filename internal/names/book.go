package names

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/p2cstore/p2cstore/internal/records"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	shownForks = 16
	pageSize   = 1000
)

// Errors that a Book's methods wrap.
var (
	ErrNotFound  = errors.New("no such name")
	ErrFrozen    = errors.New("the name is frozen, because two values were signed for one sequence number")
	ErrNotFrozen = errors.New("the name has no fork to resolve")
)

// A head is the state of a name, which changes only by compare-and-swap.
type head struct {
	Latest Record `json:"latest"`
	// Forked is the highest number that has two values.
	Forked uint64 `json:"forked,omitempty"`
}

func (h head) frozen() bool { return h.Forked > h.Latest.Resolves }

// A Book holds one owner's names. Any number of Books may share a store.
type Book struct {
	key    ed25519.PrivateKey
	owner  string
	logger *slog.Logger
	heads  records.Table[head]   // NAME
	past   records.Table[Record] // NAME/NUMBER/VALUE
	forks  records.Table[Fork]   // NAME/NUMBER
}

// Open returns the names that key signs. logger may be nil.
func Open(store *safe.Store, key ed25519.PrivateKey, logger *slog.Logger) *Book {
	return &Book{
		key: key, owner: hex.EncodeToString(key.Public().(ed25519.PublicKey)), logger: cmp.Or(logger, slog.New(slog.DiscardHandler)),
		heads: records.Open[head](store, "name"), past: records.Open[Record](store, "signed"), forks: records.Open[Fork](store, "fork"),
	}
}

// slot sorts a name's highest number first.
func slot(r Record) string { return fmt.Sprintf("%s/%016d", r.Name, maxSequence-r.Sequence) }

func (b *Book) archive(ctx context.Context, r Record) error {
	return b.past.Put(ctx, slot(r)+"/"+r.Value, r)
}

// Set signs the next value of a name. An empty value removes the name, which keeps its number.
func (b *Book) Set(ctx context.Context, name, value string) (Name, error) {
	return b.sign(ctx, name, value, false)
}

// Resolve is Set for a frozen name, and settles its forks.
func (b *Book) Resolve(ctx context.Context, name, value string) (Name, error) {
	return b.sign(ctx, name, value, true)
}

// sign lets no record out that lost the race for its number: that would be a fork.
func (b *Book) sign(ctx context.Context, name, value string, resolving bool) (Name, error) {
	name, err := normal(name)
	if err != nil {
		return Name{}, err
	}
	var written head
	err = b.heads.Change(ctx, name, func(old head, found bool) (head, error) {
		written = old
		switch {
		case !found && (resolving || value == ""):
			return old, ErrNotFound
		case old.frozen() && !resolving:
			return old, ErrFrozen
		case !old.frozen() && resolving:
			return old, ErrNotFrozen
		case found && !resolving && old.Latest.Value == value:
			return old, nil
		}
		// A record that did not move the name has used its number all the same.
		highest, err := b.past.Rows(ctx, name+"/", "", 1)
		if err != nil {
			return old, err
		}
		next := Record{Owner: b.owner, Name: name, Sequence: old.Latest.Sequence + 1, Resolves: old.Latest.Resolves, Value: value}
		for _, row := range highest {
			next.Sequence = max(next.Sequence, row.Value.Sequence+1)
		}
		if resolving {
			next.Resolves = next.Sequence - 1
		}
		next.Signature = hex.EncodeToString(ed25519.Sign(b.key, next.signed()))
		if written.Latest = next; !found {
			return written, next.Verify()
		}
		return written, errors.Join(next.Verify(), b.archive(ctx, old.Latest))
	})
	if err != nil {
		return Name{}, fmt.Errorf("%s: %w", name, err)
	}
	return b.describe(ctx, written)
}

// Import takes what the owner signed elsewhere: a Name from Parse, with its
// forks. A record that contradicts a known one is kept as evidence, and freezes the name.
func (b *Book) Import(ctx context.Context, name Name) (Name, error) {
	all := []Record{name.Record}
	for _, fork := range name.Forks {
		all = append(all, fork[:]...)
	}
	for _, r := range all {
		if err := b.observe(ctx, r); err != nil {
			return Name{}, err
		}
	}
	return b.Get(ctx, name.Name)
}

func (b *Book) observe(ctx context.Context, r Record) error {
	r.Signature = strings.ToLower(r.Signature) // Or anyone could have a known record written again and again.
	if err := r.Verify(); err != nil {
		return err
	}
	if r.Owner != b.owner {
		return fmt.Errorf("%w: it is %s's, and this gateway keeps only the names of %s", ErrInvalid, r.Owner, b.owner)
	}
	// Archiving before looking makes two importers see each other.
	if err := b.archive(ctx, r); err != nil {
		return err
	}
	var before, after head
	err := b.heads.Change(ctx, r.Name, func(old head, found bool) (head, error) {
		before, after = old, old
		if found {
			if err := b.archive(ctx, old.Latest); err != nil {
				return old, err
			}
		}
		sides, err := b.past.Rows(ctx, slot(r)+"/", "", len(Fork{}))
		if err == nil && len(sides) == len(Fork{}) {
			after.Forked = max(old.Forked, r.Sequence)
			err = b.forks.Put(ctx, slot(r), Fork{sides[0].Value, sides[1].Value})
		}
		// A record that ignores a known fork does not move the name.
		if r.Sequence > old.Latest.Sequence && r.Resolves >= old.Forked {
			after.Latest = r
		}
		return after, err
	})
	if err == nil && after.frozen() && !before.frozen() {
		b.logger.Warn("a name has forked, and is frozen", "name", r.Name, "sequence", after.Forked)
	}
	return err
}

// Get returns a name, even one that is frozen or removed.
func (b *Book) Get(ctx context.Context, name string) (Name, error) {
	name, err := normal(name)
	if err != nil {
		return Name{}, err
	}
	h, found, err := b.heads.Get(ctx, name)
	if err != nil || !found {
		return Name{}, cmp.Or(err, fmt.Errorf("%s: %w", name, ErrNotFound))
	}
	return b.describe(ctx, h)
}

func (b *Book) describe(ctx context.Context, h head) (Name, error) {
	name := Name{Record: h.Latest, Frozen: h.frozen(), Forks: []Fork{}}
	if h.Forked == 0 {
		return name, nil
	}
	rows, err := b.forks.Rows(ctx, name.Name+"/", "", shownForks)
	for _, row := range rows {
		name.Forks = append(name.Forks, row.Value)
	}
	return name, err
}

// List returns the names behind after, a page at a time. The page after the last is empty.
func (b *Book) List(ctx context.Context, after string) ([]Name, error) {
	rows, err := b.heads.Rows(ctx, "", after, pageSize)
	list := make([]Name, len(rows))
	for i := 0; i < len(rows) && err == nil; i++ {
		list[i], err = b.describe(ctx, rows[i].Value)
	}
	return list, err
}

// Frozen returns up to 1,000 names that wait for their owner. It costs by forks, not by names.
func (b *Book) Frozen(ctx context.Context) ([]string, error) {
	var frozen []string
	previous := ""
	for row, err := range b.forks.Scan(ctx, "", "") {
		if err != nil || len(frozen) == pageSize {
			return frozen, err
		}
		name, _, _ := strings.Cut(row.Key, "/")
		if name == previous {
			continue
		}
		h, _, err := b.heads.Get(ctx, name)
		if err != nil {
			return nil, err
		}
		if previous = name; h.frozen() {
			frozen = append(frozen, name)
		}
	}
	return frozen, nil
}
