package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/safe"
)

// Two indexes that write one log fork it. So a home remembers its index, and
// the log says which one the owner's gateways use.

const indexName = "index"

// ErrOtherOwner means that a shared index was made with another recovery key.
var ErrOtherOwner = errors.New("belongs to another recovery key")

// An indexNote holds locations, which have no secret.
type indexNote struct {
	// Shared is empty while the index is in a home.
	Shared string `json:"shared,omitempty"`
	// Left are the databases that the index was moved out of.
	Left []string `json:"left,omitempty"`
}

// SetIndex names the index in place of the config file. The home remembers its password too.
func (s *Settings) SetIndex(index config.Index) { s.Index, s.keepPassword = index, true }

// rememberedIndex leaves a password that the config file gives where the user put it.
func (s *Settings) rememberedIndex() config.Index {
	index := s.Index
	if !s.keepPassword {
		index.URL = config.Secret(index.WithoutPassword)
	}
	return index
}

// chooseIndex settles on the index that was named, or else on the home's. It
// reports whether that is another address, which has yet to show the same store.
func (s *Settings) chooseIndex() (unproven bool, err error) {
	known, err := s.Home.Index()
	if err != nil {
		return false, err
	}
	if s.Index.Location == "" {
		s.SetIndex(known)
	}
	if s.Index.Shared() && len(s.AllBackends())+len(s.Bootstrap) == 0 && s.Join == "" && !s.Home.HasP2P() {
		return false, badSetting("gateways that share an index need backends that all of them reach, and a folder in one's home is none; " +
			"give each the same backends, as arguments or with --config")
	}
	switch {
	case s.moving || known.Location == s.Index.Location:
		return false, nil
	case known.Location == "" || s.Recovering || !s.State.HasLog:
	case known.Shared() && s.Index.Shared():
		return true, nil
	default:
		return false, s.notThisIndex(known)
	}
	// Before it is opened: after a start that failed, the next must not fall back on SQLite.
	return false, s.Home.SetIndex(s.rememberedIndex())
}

// keepIndex remembers an index that has proved to work, perhaps with a new password.
func (n *Node) keepIndex() error {
	s := &n.settings
	if s.moving || !s.Index.Shared() {
		return nil
	}
	if err := s.Home.SetIndex(s.rememberedIndex()); err != nil || n.store.Revision() == 0 {
		return err
	}
	return s.Home.DiscardSQLite()
}

func (s *Settings) notThisIndex(known config.Index) error {
	return badSetting("this home's index is %v, and --index, P2CSTORE_INDEX or the config file names %v; take that away, "+
		"or move the index with `p2cstore index move`. If a database is lost, `p2cstore recover --index URL` builds it again", known, s.Index)
}

func (s *Settings) explainOpening(err error) error {
	switch {
	case errors.Is(err, safe.ErrWrongKey) && s.Index.Shared():
		return fmt.Errorf("the index %v %w; to join its gateways, start in an empty home with --recovery-key and a copy of their recovery.key, "+
			"or else name another database", s.Index, ErrOtherOwner)
	case errors.Is(err, safe.ErrWrongKey):
		return fmt.Errorf("%s is not the key that this home was made with; put the right one back: %w", s.Home.KeyFile(), err)
	case errors.Is(err, safe.ErrIndexDown):
		return fmt.Errorf("open the index %v: %w\nCheck that PostgreSQL is running and that the URL and password are right, then try again", s.Index, err)
	case s.Index.Shared():
		return fmt.Errorf("open the index %v: %w", s.Index, err)
	}
	return fmt.Errorf("open the home %s: %w", s.Home, err)
}

func (n *Node) indexNote() (note indexNote, err error) {
	if text, found := n.store.Note(settingKind, indexName); found {
		if err = json.Unmarshal(text, &note); err != nil {
			err = fmt.Errorf("read where the log says that the index is: %w", err)
		}
	}
	return note, err
}

// checkIndexInUse refuses an index that the owner's other gateways do not use.
// A home that recover has made may have its own: that is how a recovery is rehearsed.
func (n *Node) checkIndexInUse() error {
	s := &n.settings
	note, err := n.indexNote()
	left := slices.Contains(note.Left, s.Index.Location)
	switch {
	case err != nil || s.moving:
		return err
	case left && s.Recovering:
		return badSetting("the index was once moved out of %v; recover without it, and then run `p2cstore index move URL`", s.Index)
	case left && note.Shared == "":
		return badSetting("the index was moved from %v into one gateway's home; use that gateway, or run `p2cstore index move URL` there first", s.Index)
	case left:
		return badSetting("the index was moved from %v to %s; name that one with --index", s.Index, note.Shared)
	case !s.Index.Shared() && note.Shared != "" && s.State.Origin != home.Recovered:
		return badSetting("this owner's gateways share the index %s; name it with --index, or if it is lost, run `p2cstore recover`", note.Shared)
	}
	return nil
}

// noteIndex says in the log which index is being served, once: gateways may spell its address differently.
func (n *Node) noteIndex(ctx context.Context) error {
	if !n.serving.Load() || n.indexNoted {
		return nil
	}
	var err error
	if _, found := n.store.Note(settingKind, indexName); found || n.settings.Index.Shared() {
		err = n.claimIndex(ctx, config.Index{})
	}
	n.indexNoted = err == nil
	return err
}

// claimIndex says in the log that this node's index is in use, in place of another.
func (n *Node) claimIndex(ctx context.Context, former config.Index) error {
	note, err := n.indexNote()
	if err != nil {
		return err
	}
	index := n.settings.Index
	if former.Shared() && !slices.Contains(note.Left, former.Location) {
		note.Left = append(note.Left, former.Location)
	}
	note.Left = slices.DeleteFunc(note.Left, func(left string) bool { return left == index.Location })
	if note.Shared = ""; index.Shared() {
		note.Shared = index.Location
	}
	return keepNote(ctx, n.store, settingKind, indexName, note)
}

// refuseEmpty turns down another address for the home's index, where there is no store.
func (s *Settings) refuseEmpty() error {
	known, err := s.Home.Index()
	if err != nil {
		return err
	}
	return s.notThisIndex(known)
}
