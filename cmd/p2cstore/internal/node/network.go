package node

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/textfile"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	passphraseVariable = "P2CSTORE_PASSPHRASE"
	maxPassphraseFile  = 4 << 10
)

func (s *Settings) networkOptions(key safe.RecoveryKey) (options p2p.Options, err error) {
	network := s.Network
	options = p2p.Options{
		Dir: s.Home.P2PDir(), Owner: key.Identity(), Alias: network.Alias, Announce: network.Announce,
		NoRelay: network.NoRelay, MDNS: network.MDNS,
		Admission: p2p.Admission{Mode: p2p.Mode(network.Admission), WorkBits: network.WorkBits},
	}
	if s.P2P != config.Off {
		options.Listen = s.P2P
	}
	for _, allowed := range network.Allow {
		if allowed.ID != "" {
			options.Admission.IDs = append(options.Admission.IDs, allowed.ID)
		} else {
			options.Admission.Ranges = append(options.Admission.Ranges, allowed.Range)
		}
	}
	options.Passphrase, err = s.passphrase()
	return options, err
}

// passphrase drops the white space that an editor or a shell puts around it.
func (s *Settings) passphrase() (string, error) {
	file := s.Network.PassphraseFile
	if given := strings.TrimSpace(os.Getenv(passphraseVariable)); given != "" || file == "" {
		return given, nil
	}
	text, err := textfile.Read(file, maxPassphraseFile)
	if err != nil {
		return "", badSetting("read the passphrase_file: %w", err)
	}
	if text = strings.TrimSpace(text); text == "" {
		return "", badSetting("the passphrase_file %s is empty", file)
	}
	return text, nil
}

// ReplaceKey gives the home's node a new key, and returns its id. The caller holds the lock.
func ReplaceKey(settings Settings) (string, error) {
	key, err := settings.Home.Key()
	if err != nil {
		return "", err
	}
	options, err := settings.networkOptions(key)
	if err != nil {
		return "", err
	}
	return p2p.ReplaceKey(options)
}

func describePeer(p p2p.PeerStatus) api.Peer {
	return api.Peer{
		ID: p.ID, Name: p.Name, Alias: p.Alias, Owner: p.Owner, Online: p.Online, Path: p.Path,
		Lends: p.Lends, Trusted: p.Trusted, Addrs: p.Addrs,
	}
}

// RemovePeer implements api.Node. An alias names no peer, since any can take any.
func (n *Node) RemovePeer(ctx context.Context, removal api.Removal) ([]api.Peer, error) {
	network, wanted := n.currentNetwork(), strings.TrimSpace(removal.Peer)
	var matches []p2p.PeerStatus
	if network != nil {
		matches = slices.DeleteFunc(network.Peers(), func(p p2p.PeerStatus) bool { return p.ID != wanted && !strings.EqualFold(p.Name, wanted) })
	}
	if _, err := libp2p.Decode(wanted); err == nil && len(matches) == 0 && network != nil && removal.NodeOnly {
		matches = []p2p.PeerStatus{{Peer: p2p.Peer{ID: wanted, Name: wanted}}} // Such as a lost gateway.
	}
	if len(matches) == 0 {
		return nil, &api.Error{Status: http.StatusNotFound, Message: fmt.Sprintf("there is no peer %.80q; `p2cstore peers` shows the names, and an unknown node takes its id and --node-only", wanted)}
	} else if len(matches) > 1 {
		return nil, &api.Error{Status: http.StatusConflict, Message: "several peers have that name; give an id from `p2cstore peers --json`"}
	}
	gone := network.Removal(matches[0].Peer, removal.NodeOnly)
	if !removal.Force {
		if err := n.checkDrained(ctx, gone); err != nil {
			return nil, err
		}
	}
	if err := network.Remove(matches[0].Peer, removal.NodeOnly); err != nil {
		return nil, err
	}
	if err := n.noteRemoval(ctx, network, matches[0].Peer, removal.NodeOnly); err != nil {
		return nil, err
	}
	n.tryNotes(ctx)
	if len(gone) == 0 {
		gone = append(gone, matches[0].Peer)
	}
	network.CheckPeers(ctx) // It passes a revocation on.
	var removed []api.Peer
	for _, peer := range gone {
		removed = append(removed, describePeer(p2p.PeerStatus{Peer: peer}))
	}
	return removed, nil
}

// checkDrained refuses to cut off a backend that may hold shards or a log.
func (n *Node) checkDrained(ctx context.Context, peers []p2p.Peer) error {
	if n.store == nil {
		if n.settings.Home.HasIndex() && slices.ContainsFunc(peers, func(p p2p.Peer) bool { return p.Lends }) {
			return &api.Error{Status: http.StatusConflict, Message: "the peer may hold shards of this home's files; stop `lend` and try again, or pass --force"}
		}
		return nil
	}
	status, err := n.store.Status(ctx)
	if err != nil {
		return err
	}
	for _, backend := range status.Backends {
		if backend.Kind == peerKind && backend.ID != "" && !backend.Drained &&
			slices.ContainsFunc(peers, func(p p2p.Peer) bool { return backend.Location == p.FirstID || backend.Location == p.ID }) {
			return &api.Error{Status: http.StatusConflict, Message: fmt.Sprintf(
				"%s is in use as a backend; move its shards with `p2cstore backend drain %[1]s` first, or cut it off now with --force", backend.Name)}
		}
	}
	return nil
}
