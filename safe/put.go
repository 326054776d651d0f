package safe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"mime"
	"path"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A Condition is checked inside the commit, so it holds at the moment of the
// write. current is nil if the name has no object. It must be quick, and must
// not call the safe. Its error comes back unchanged.
type Condition func(current *Object) error

// PutOptions go with a body.
type PutOptions struct {
	Size int64 // exact, or -1 if unknown
	Attributes
	CustomerKey []byte // 32 bytes that are needed again to read the object
	HashContent bool   // compute Object.SHA256
	// Twin is the body's SHA-256, if it is known. Where the safe has that
	// content already, the body is only checked, and nothing new is stored.
	Twin []byte
	// Deduplicate does the same for a body whose hash is not known: the second
	// copy is stored, and left to collection.
	Deduplicate bool
	// Finish is called between the body and the commit. It may check ETag and
	// SHA256, and change Attributes. If it fails, nothing is stored.
	Finish func(*Object) error
	If     Condition
	// IfReplaced is a Condition on each version that the write would remove: see Safe.Replaced.
	IfReplaced Condition
}

// Put stores a body as the latest version of a name. When it returns without
// an error, the object is on the backends and in the log.
func (s *Safe) Put(ctx context.Context, name string, body io.Reader, o PutOptions) (Object, error) {
	if err := checkName(name); err != nil {
		return Object{}, err
	}
	defer s.noticeRules(s.store.tuned())
	policy := s.policyFor(name, o.Size, o.Attributes)
	if err := s.admit(ctx, policy); err != nil {
		return Object{}, err
	}
	o.HashContent = o.HashContent || o.Deduplicate
	staged := &staging{safe: s}
	defer staged.close()
	slices, d, err := s.storeBody(ctx, staged, name, body, policy, o)
	if err != nil {
		return Object{}, err
	}
	if o.Twin != nil && !bytes.Equal(o.Twin, d.sha256) {
		return Object{}, ErrWrongHash
	}
	return s.publish(ctx, staged, record.Version{
		Key:  record.Key{Name: name},
		Info: record.Info{Size: d.size, ETag: d.etag, SHA256: d.sha256, KeyCheck: seal.NewKeyCheck(o.CustomerKey), Attributes: o.Attributes},
		Body: record.Body{Slices: slices},
	}, o.hooks())
}

// admit refuses a write before its body is read, if it could not be acknowledged. The commit checks again.
func (s *Safe) admit(ctx context.Context, policy string) error {
	s.store.noteRequest()
	if g := s.group.Load(); g != nil && (g.writes(s) != nil || s.keys.Load().Spent) {
		if err := g.beforeCommit(ctx, s); err != nil {
			return err
		}
	}
	if err := s.prepare(ctx); err != nil {
		return err
	}
	status := s.log.Status()
	if err := cmp.Or(status.Writable(), s.store.db.CheckRoom(ctx)); err != nil {
		return err
	}
	return s.store.replica.Admit(ctx, policy, status.Mirrors)
}

func (s *Safe) storeBody(ctx context.Context, staged *staging, name string, body io.Reader, policy string, o PutOptions) ([]record.Slice, digest, error) {
	if slices, ok := s.findTwin(ctx, staged, name, o.Twin, o); ok {
		d, err := s.store.readFrames(body, o, func(*sealingBuffer, []byte, bool) error { return ctx.Err() })
		return slices, d, err
	}
	slices, d, err := s.writeContent(ctx, staged, body, policy, o)
	if err != nil || len(staged.contents) == 0 {
		return slices, d, err
	}
	if o.Deduplicate {
		if twin, ok := s.findTwin(ctx, staged, name, d.sha256, o); ok {
			return twin, d, nil
		}
	}
	if due := s.policyFor(name, d.size, o.Attributes); due != policy { // Its size was not known.
		if err = staged.logSegments(ctx); err == nil {
			staged.contents[0].Extents, err = staged.rewrite(ctx, staged.contents[0].Extents, due)
		}
	}
	return slices, d, err
}

// hooks are the caller's say in a write: see PutOptions. Any may be nil.
type hooks struct {
	finish                func(*Object) error
	ifCurrent, ifReplaced Condition
	also                  journal.Decision // adds to the same commit
}

func (o PutOptions) hooks() hooks {
	return hooks{finish: o.Finish, ifCurrent: o.If, ifReplaced: o.IfReplaced}
}

// publish commits a version whose content is staged.
func (s *Safe) publish(ctx context.Context, staged *staging, v record.Version, h hooks) (Object, error) {
	v.Lane = s.laneID
	if h.finish != nil {
		o := s.object(v, true)
		if err := h.finish(&o); err != nil {
			return Object{}, err
		}
		v.Info.Attributes = o.Attributes
	}
	err := s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		if h.also != nil {
			if changes, err = h.also(tx); err != nil {
				return changes, err
			}
		}
		if err := s.checkCondition(ctx, tx, v.Key.Name, h.ifCurrent); err != nil {
			return changes, err
		}
		if err := staged.place(ctx, tx, &changes); err != nil {
			return changes, err
		}
		return changes, s.addVersion(ctx, tx, &v, h.ifReplaced, &changes)
	})
	if err != nil {
		return Object{}, err
	}
	if s.wantsPreview(v) {
		// The object is stored, and the write has succeeded, with a preview or without.
		v.Body.Preview, _ = s.addPreview(ctx, v.Key)
	}
	return s.object(v, true), nil
}

func (s *Safe) checkCondition(ctx context.Context, tx *journal.Tx, name string, condition Condition) error {
	if condition == nil {
		return nil
	}
	current, err := tx.Latest(ctx, name)
	if errors.Is(err, index.ErrNone) || err == nil && current.Info.DeleteMarker {
		return condition(nil)
	} else if err != nil {
		return err
	}
	o := s.object(current, true)
	return condition(&o)
}

// addVersion makes v the latest of its name. Without versioning it replaces the null version.
func (s *Safe) addVersion(ctx context.Context, tx *journal.Tx, v *record.Version, ifReplaced Condition, changes *record.Changes) error {
	settings, err := s.settingsIn(ctx, tx)
	if err != nil {
		return err
	}
	if v.Key.ID, err = s.nextID(ctx, tx, v.Key.Name); err != nil {
		return err
	}
	now := s.store.now()
	v.Info.Modified, v.Info.Null = now.UnixNano(), settings.Versioning != VersioningEnabled
	if keep := settings.DefaultRetention; keep.Mode != "" && v.Info.Attributes.Retention.Mode == "" && !v.Info.DeleteMarker {
		v.Info.Attributes.Retention = Retention{Mode: keep.Mode, Until: now.UTC().AddDate(keep.Years, 0, keep.Days)}
	}
	replaced, err := s.replacedIn(ctx, tx.View, settings, v.Key.Name)
	if err != nil {
		return err
	}
	if err := s.eachObject(ctx, tx.View, replaced, ifReplaced); err != nil {
		return err
	}
	for _, old := range replaced {
		if err := checkUnlocked(s.object(old, false).Attributes, now, false); err != nil {
			return err
		}
		changes.Name(s.removal(old))
	}
	changes.Name(record.NameChange{Version: v})
	return nil
}

// nextID follows all of a name's versions, in whichever lane.
func (s *Safe) nextID(ctx context.Context, tx *journal.Tx, name string) (replica.ID, error) {
	if s.group.Load() == nil {
		return tx.NextID(), nil
	}
	latest, err := tx.LatestID(ctx, name)
	if err != nil && !errors.Is(err, index.ErrNone) {
		return latest, err
	}
	return tx.IDAfter(latest)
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
