package p2p

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	stateFile    = "state.json"
	stateVersion = 1
)

// state is one file, so that a ticket is spent and its user trusted in one step.
type state struct {
	Version int `json:"version"`
	// Bound is where the node last listened.
	Bound []netip.AddrPort `json:"bound"`
	// Announced and Relays are the other ways by which it was last reached.
	Announced []netip.AddrPort  `json:"announced,omitempty"`
	Relays    []transport.Relay `json:"relays,omitempty"`
	// Owners has the keys, in hex, of those whom a ticket made trusted.
	Owners map[string]bool `json:"owners"`
	// Barter has the owners who were admitted without trust.
	Barter map[string]grounds `json:"barter"`
	// Removed has the owners and node ids that are refused. A node that went with
	// its owner names that owner, and comes back with it.
	Removed map[string]string `json:"removed"`
	// Work is this owner's best proof of work.
	Work proof `json:"work,omitzero"`
	// Peers is by node id.
	Peers map[string]peerState `json:"peers"`
	// Invites has the tickets that this node made, by the hash of their secret.
	Invites map[string]invite `json:"invites"`
	// Joined has the hashes of the tickets that this node has used.
	Joined map[string]bool `json:"joined"`
}

type peerState struct {
	Owner string   `json:"owner"`
	Addrs []string `json:"addrs"`
	Lends bool     `json:"lends"`
	Alias string   `json:"alias,omitempty"`
	// First is the id under which the peer was first known, if that is another.
	First peer.ID `json:"first,omitempty"`
	// Former are the ids that its owner says it replaces.
	Former   []peer.ID     `json:"former,omitempty"`
	PeerList wire.PeerList `json:"roster,omitempty"`
	// Introduced is when PeerList came.
	Introduced time.Time `json:"introduced,omitzero"`
}

type invite struct {
	Expires time.Time `json:"expires"`
	// UsedBy is the owner who has spent it.
	UsedBy string `json:"used_by,omitempty"`
	Barter bool   `json:"barter,omitempty"`
}

func (s state) clone() state {
	s.Owners, s.Peers, s.Invites, s.Joined = cloneMap(s.Owners), cloneMap(s.Peers), cloneMap(s.Invites), cloneMap(s.Joined)
	s.Barter, s.Removed = cloneMap(s.Barter), cloneMap(s.Removed)
	return s
}

// cloneMap never returns nil.
func cloneMap[V any](m map[string]V) map[string]V {
	clone := make(map[string]V, len(m))
	maps.Copy(clone, m)
	return clone
}

func (n *Node) snapshot() state {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.state
}

// update applies change to a copy of the state, which takes effect only once it
// is on disk.
func (n *Node) update(change func(*state) error) error {
	n.saving.Lock()
	defer n.saving.Unlock()
	old := n.snapshot()
	next := old.clone()
	if err := change(&next); err != nil || reflect.DeepEqual(old, next) {
		return err
	}
	circle, err := n.circleOf(next)
	if err != nil {
		return err
	}
	content, err := json.MarshalIndent(next, "", "  ")
	if err == nil {
		err = durable.WriteFile(filepath.Join(n.dir, stateFile), content)
	}
	if err != nil {
		return fmt.Errorf("save the p2p node's state: %w", err)
	}
	n.mu.Lock()
	n.state = next
	n.circle.Store(circle)
	n.mu.Unlock()
	nudge(n.news)
	nudge(n.changes)
	return nil
}

// nudge wakes a goroutine, now or when it next waits.
func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

func loadState(dir string) (state, error) {
	path := filepath.Join(dir, stateFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return state{Version: stateVersion}.clone(), nil
	} else if err != nil {
		return state{}, err
	}
	var s state
	err = json.Unmarshal(content, &s)
	if s.Version > stateVersion {
		return state{}, fmt.Errorf("%s was written by a newer p2cstore; upgrade this one", path)
	}
	for id := range s.Peers {
		if _, bad := peer.Decode(id); bad != nil {
			err = bad
		}
	}
	if err != nil || s.Version != stateVersion {
		return state{}, fmt.Errorf("%s is damaged; restore it, or delete it and join your peers again with new tickets", path)
	}
	return s.clone(), nil
}
