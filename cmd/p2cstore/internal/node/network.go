package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/pause"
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

// goOnline starts the peer network if anything calls for it.
func (n *Node) goOnline(ctx context.Context) error {
	s := &n.settings
	if s.P2P == config.Off && s.Join == "" && len(s.Bootstrap) == 0 && !s.Home.HasP2P() {
		return nil
	}
	if _, err := n.needNetwork(ctx); err != nil {
		return err
	}
	n.unreached = s.Bootstrap
	for _, err := range n.bootstrap(ctx) {
		n.logger.Warn("a bootstrap peer is not reached", "error", err)
	}
	if s.Join == "" {
		return nil
	}
	return n.join(ctx)
}

// startNetwork is called with n.mu held.
func (n *Node) startNetwork(ctx context.Context) (err error) {
	s := &n.settings
	options, err := s.networkOptions(n.key)
	if err != nil {
		return err
	}
	options.Logger, options.OnLender = n.logger, func(p2p.Peer, backends.Backend) {
		select {
		case n.peersChanged <- struct{}{}:
		default:
		}
	}
	options.Forwarding = n.forwardings
	if s.Lend > 0 {
		options.Lend = &p2p.Lending{Store: local.New(s.Home.LentDir()), Quota: s.Lend}
	}
	if n.network, err = p2p.Start(ctx, options); errors.Is(err, p2p.ErrPassphrase) {
		return badSetting("%w; set %s or passphrase_file, or if it is lost run `p2cstore peers rekey`", err, passphraseVariable)
	} else if err != nil {
		return fmt.Errorf("join the peer network: %w", err)
	}
	n.network.OnNudge(n.hearNudge)
	if err := n.serveLinks(); err != nil {
		return err
	}
	return n.limitLending()
}

func (n *Node) currentNetwork() *p2p.Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.network
}

func (n *Node) join(ctx context.Context) error {
	for deadline := time.Now().Add(joinPatience); ; {
		_, err := n.network.Join(ctx, n.settings.Join)
		switch {
		case err == nil:
			return nil
		case errors.Is(err, p2p.ErrBadTicket):
			return badSetting("--join: %w", err)
		case errors.Is(err, backends.ErrRefused), time.Now().After(deadline):
			return fmt.Errorf("join: %w", err)
		}
		n.logger.Warn("the inviter is not reached; trying again", "error", err)
		if !pause.For(ctx, 2*time.Second) {
			return ctx.Err()
		}
	}
}

// bootstrap dials the addresses that have not answered yet. Only Open and then
// tendNotes call it.
func (n *Node) bootstrap(ctx context.Context) []error {
	failures := make([]error, len(n.unreached))
	var dials sync.WaitGroup
	for i, address := range n.unreached {
		dials.Go(func() { _, failures[i] = n.currentNetwork().Bootstrap(ctx, address) })
	}
	dials.Wait()
	var unreached []string
	for i, err := range failures {
		if err != nil {
			unreached = append(unreached, n.unreached[i])
		}
	}
	n.unreached = unreached
	return slices.DeleteFunc(failures, func(err error) bool { return err == nil })
}

// needNetwork starts the peer network if nothing has yet.
func (n *Node) needNetwork(ctx context.Context) (*p2p.Node, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.network == nil {
		if err := n.startNetwork(ctx); err != nil {
			return nil, err
		}
	}
	return n.network, nil
}
