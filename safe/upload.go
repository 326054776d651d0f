package safe

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const maxParts = 10_000

// An Upload is an object that arrives in parts. It is in the log, so it
// outlasts a restart.
type Upload struct {
	ID, Name    string
	Started     time.Time
	CustomerKey bool
	Attributes
}

func upload(u record.Upload) Upload {
	return Upload{u.Key.ID.String(), u.Key.Name, time.Unix(0, u.Started).UTC(), len(u.KeyCheck) > 0, u.Attributes}
}

func findUpload(ctx context.Context, v index.View, name, id string) (record.Upload, error) {
	parsed, _ := replica.ParseID(id)
	u, err := v.Upload(ctx, record.Key{Name: name, ID: parsed})
	if errors.Is(err, index.ErrNone) || err == nil && u.Key.ID.String() != id {
		err = ErrNoUpload
	}
	return u, err
}

// StartUpload begins an upload whose object will have these attributes.
func (s *Safe) StartUpload(ctx context.Context, name string, a Attributes, customerKey []byte) (Upload, error) {
	if err := checkName(name); err != nil {
		return Upload{}, err
	}
	if err := s.admit(ctx, s.policyFor(name, -1, a)); err != nil {
		return Upload{}, err
	}
	u := record.Upload{Key: record.Key{Name: name}, Started: s.store.now().UnixNano(), KeyCheck: seal.NewKeyCheck(customerKey), Attributes: a}
	err := s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		u.Key.ID = tx.NextID()
		changes.Name(record.NameChange{Upload: &u})
		return changes, nil
	})
	if err != nil {
		return Upload{}, err
	}
	return upload(u), nil
}

// Upload describes an unfinished upload.
func (s *Safe) Upload(ctx context.Context, name, id string) (Upload, error) {
	u, err := read(ctx, s, func(v index.View) (record.Upload, error) { return findUpload(ctx, v, name, id) })
	return upload(u), err
}

// PutPart stores part 1 to 10,000 of an upload; the last copy of a number
// counts. It uses Size, CustomerKey, HashContent and Finish of the options, and
// keeps the value of a Checksum that Finish sets.
func (s *Safe) PutPart(ctx context.Context, name, id string, number int, body io.Reader, o PutOptions) (Part, error) {
	if number < 1 || number > maxParts {
		return Part{}, fmt.Errorf("a part's number is 1 to %d", maxParts)
	}
	u, err := read(ctx, s, func(v index.View) (record.Upload, error) { return findUpload(ctx, v, name, id) })
	if err == nil {
		err = checkKey(u.KeyCheck, o.CustomerKey)
	}
	policy := s.policyFor(name, -1, u.Attributes)
	if err == nil {
		err = s.admit(ctx, policy)
	}
	if err != nil {
		return Part{}, err
	}

	staged := &staging{safe: s}
	defer staged.close()
	content, d, err := s.writeContent(ctx, staged, body, policy, o)
	object := Object{Name: name, Size: d.size, ETag: d.etag, SHA256: d.sha256, Attributes: o.Attributes}
	if err == nil && o.Finish != nil {
		err = o.Finish(&object)
	}
	if err != nil {
		return Part{}, err
	}
	part := record.Part{Upload: u.Key, Slices: content, Info: Part{
		Number: number, Size: d.size, ETag: d.etag, Checksum: object.Checksum.Value, Modified: s.store.now().UTC(),
	}}
	return part.Info, s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		if _, err := findUpload(ctx, tx.View, name, id); err != nil {
			return changes, err
		}
		changes.Name(record.NameChange{Part: &part})
		return changes, staged.place(ctx, tx, &changes)
	})
}

// Parts returns up to limit parts of an upload, from behind the number after.
func (s *Safe) Parts(ctx context.Context, name, id string, after, limit int) ([]Part, error) {
	_, parts, err := s.readUpload(ctx, name, id, after, limit)
	return partInfos(parts), err
}

func (s *Safe) readUpload(ctx context.Context, name, id string, after, limit int) (u record.Upload, parts []record.Part, err error) {
	parts, err = readTogether(ctx, s, func(v index.View) ([]record.Part, error) {
		if u, err = findUpload(ctx, v, name, id); err != nil {
			return nil, err
		}
		return v.Parts(ctx, u.Key.ID, after, limit)
	})
	return u, parts, err
}

func partInfos(parts []record.Part) []Part {
	infos := make([]Part, len(parts))
	for i, part := range parts {
		infos[i] = part.Info
	}
	return infos
}

// AbortUpload drops an upload and its parts.
func (s *Safe) AbortUpload(ctx context.Context, name, id string) error {
	return s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		u, err := findUpload(ctx, tx.View, name, id)
		changes.Name(record.NameChange{DropUpload: &u.Key})
		return changes, err
	})
}

// CompleteOptions turn an upload into an object.
type CompleteOptions struct {
	// Choose picks the object's parts from those stored. nil takes all.
	Choose func(stored []Part) ([]Part, error)
	// These are as in PutOptions.
	Finish         func(*Object) error
	If, IfReplaced Condition
}

var errPartsChanged = errors.New("a part was replaced meanwhile")

// CompleteUpload joins parts into an object. It moves no data, unless the
// object's size calls for another policy than its parts were given.
func (s *Safe) CompleteUpload(ctx context.Context, name, id string, o CompleteOptions) (Object, error) {
	for {
		if object, err := s.tryComplete(ctx, name, id, o); !errors.Is(err, errPartsChanged) {
			return object, err
		}
	}
}

func (s *Safe) tryComplete(ctx context.Context, name, id string, o CompleteOptions) (Object, error) {
	u, stored, err := s.readUpload(ctx, name, id, 0, maxParts)
	chosen := partInfos(stored)
	if err == nil && o.Choose != nil {
		chosen, err = o.Choose(chosen)
	}
	if err != nil {
		return Object{}, err
	}
	v, err := joinParts(u, stored, chosen)
	if err != nil {
		return Object{}, err
	}
	policy := s.policyFor(name, v.Info.Size, u.Attributes)
	if err := s.admit(ctx, policy); err != nil {
		return Object{}, err
	}
	if len(s.policies()) > 1 {
		if _, err := s.moveContents(ctx, contentsOf(v.Body.Slices), destination{policy: policy, mayNarrow: true}); err != nil {
			return Object{}, err
		}
	}
	endUpload := func(tx *journal.Tx) (changes record.Changes, err error) {
		if _, err := findUpload(ctx, tx.View, name, id); err != nil {
			return changes, err
		}
		now, err := tx.Parts(ctx, u.Key.ID, 0, maxParts)
		if err == nil && !reflect.DeepEqual(now, stored) {
			err = errPartsChanged
		}
		changes.Name(record.NameChange{DropUpload: &u.Key})
		return changes, err
	}
	return s.publish(ctx, &staging{safe: s}, v, hooks{finish: o.Finish, ifCurrent: o.If, ifReplaced: o.IfReplaced, also: endUpload})
}

func joinParts(u record.Upload, stored []record.Part, chosen []Part) (record.Version, error) {
	v := record.Version{Key: record.Key{Name: u.Key.Name}, Info: record.Info{KeyCheck: u.KeyCheck, Upload: u.Key.ID, Attributes: u.Attributes}}
	sums := md5.New()
	for _, info := range chosen {
		i, ok := slices.BinarySearchFunc(stored, info.Number, func(p record.Part, number int) int { return p.Info.Number - number })
		if !ok {
			return v, fmt.Errorf("the upload has no part %d", info.Number)
		}
		part := stored[i]
		sum, _ := hex.DecodeString(part.Info.ETag)
		sums.Write(sum)
		v.Info.Size += part.Info.Size
		v.Body.Slices, v.Body.Parts = append(v.Body.Slices, part.Slices...), append(v.Body.Parts, part.Info)
	}
	if v.Info.Size > record.MaxObjectSize {
		return v, ErrTooLarge
	}
	v.Info.ETag = fmt.Sprintf("%x-%d", sums.Sum(nil), len(chosen))
	return v, nil
}
