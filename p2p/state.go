package p2p

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	keyFile      = "node.key"
	stateFile    = "state.json"
	stateVersion = 1
)

// state is one file, so that a ticket is spent and its user trusted in one step.
type state struct {
	Version int `json:"version"`
	// Bound is where the node last listened.
	Bound []netip.AddrPort `json:"bound"`
	// Owners has the keys, in hex, of those who may use this node.
	Owners map[string]bool `json:"owners"`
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
}

type invite struct {
	Expires time.Time `json:"expires"`
	// UsedBy is the owner who has spent it.
	UsedBy string `json:"used_by,omitempty"`
}

func (s state) clone() state {
	s.Owners, s.Peers, s.Invites, s.Joined = cloneMap(s.Owners), cloneMap(s.Peers), cloneMap(s.Invites), cloneMap(s.Joined)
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
	content, err := json.MarshalIndent(next, "", "  ")
	if err == nil {
		err = writeDurably(n.dir, stateFile, content)
	}
	if err != nil {
		return fmt.Errorf("save the p2p node's state: %w", err)
	}
	n.mu.Lock()
	n.state = next
	n.mu.Unlock()
	select {
	case n.news <- struct{}{}:
	default:
	}
	return nil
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

// loadKey reads the node's key, making it at the first start.
func loadKey(dir string) (crypto.PrivKey, error) {
	path := filepath.Join(dir, keyFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		seed := make([]byte, ed25519.SeedSize)
		_, _ = rand.Read(seed) // It never fails.
		content = []byte(hex.EncodeToString(seed) + "\n")
		if err = os.MkdirAll(dir, 0o700); err == nil {
			err = errors.Join(writeDurably(dir, keyFile, content), syncFolder(filepath.Dir(filepath.Clean(dir))))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open the p2p node's key: %w", err)
	}
	seed, err := hex.DecodeString(string(bytes.TrimSpace(content)))
	if err != nil || len(seed) != ed25519.SeedSize {
		return nil, fmt.Errorf("%s is damaged; restore it, or delete it to give this node a new id", path)
	}
	return crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed))
}

func writeDurably(dir, name string, content []byte) error {
	temp := filepath.Join(dir, name+".new")
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(temp, filepath.Join(dir, name))
	}
	if err != nil {
		_ = os.Remove(temp)
		return err
	}
	return syncFolder(dir)
}

func syncFolder(dir string) error {
	if runtime.GOOS == "windows" { // It cannot sync a folder.
		return nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
