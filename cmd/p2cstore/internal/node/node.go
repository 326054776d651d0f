// Package node wires a home, its store, its backends and its peers together,
// and serves them.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/links"
	"github.com/p2cstore/p2cstore/gateway"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/safe"
)

// A Node is an open home. The caller holds the home's lock until Close.
type Node struct {
	key    safe.RecoveryKey
	logger *slog.Logger
	// store is nil if the node only lends.
	store   *safe.Store
	gateway *gateway.Gateway
	// sharer is nil if the node only lends.
	sharer  *links.Sharer
	mirrors *connector
	// opened is store, for the peers who call while it is being opened.
	opened atomic.Pointer[safe.Store]
	// peersChanged wakes the goroutine that tends the peers.
	peersChanged chan struct{}
	nudges       chan api.Nudge
	// catchingUp makes a second caller wait until new lenders are usable.
	catchingUp sync.Mutex

	// changing makes changes of the settings take turns.
	changing sync.Mutex
	frozen   frozenNames

	mu       sync.Mutex
	settings Settings // State, arguments and what putInForce sets change
	pending  []string // saved changes that wait for a restart
	doors    *Doors   // nil until it serves
	linking  links.Network
	borrower *p2p.Borrowing
	drivers  []io.Closer
	network  *p2p.Node       // nil until there is a peer to talk to
	attached map[string]bool // by peer id
	// unreached are the bootstrap addresses that have not answered yet.
	unreached []string

	noting sync.Mutex
	// noted has what this node last saw fit to log, by kind and name.
	noted      map[[2]string]string
	indexNoted bool
	// serving lets the node log things of its own accord. A command that only reads must take no log over.
	serving atomic.Bool
}

// Open opens a home that has its key, and catches up with the backends.
func Open(ctx context.Context, settings Settings, logger *slog.Logger) (*Node, error) {
	key, err := settings.Home.Key()
	if err != nil {
		return nil, err
	}
	// The home may have got its key, and so its origin, after settings were read.
	founded, err := settings.Home.State()
	if err != nil {
		return nil, err
	}
	if settings.State.Origin = founded.Origin; settings.Recovering {
		settings.State.Origin = home.Recovered
	}
	n := &Node{key: key, logger: logger, settings: settings, peersChanged: make(chan struct{}, 1), attached: map[string]bool{}, noted: map[[2]string]string{}}
	n.mirrors = &connector{config: settings.Config, hostKeysDir: settings.Home.HostKeysDir(), visit: n.visit, drivers: map[string]backends.Backend{}}
	n.nudges = make(chan api.Nudge, nudgeBacklog)
	again := false
	if settings.LendOnly {
		n.gateway = gateway.New(gateway.Options{Logger: logger})
		if err = n.remember(safe.Status{}); err == nil {
			err = n.goOnline(ctx)
		}
	} else if err = n.openStore(ctx); err == nil {
		again, err = n.recallCode()
	}
	if err == nil && !again {
		n.tryNotesInPassing(ctx)
		return n, nil
	}
	if err = errors.Join(err, n.Close()); err != nil {
		return nil, err
	}
	return Open(ctx, n.settings, logger)
}

func (n *Node) openStore(ctx context.Context) error {
	s := &n.settings
	unproven, err := s.chooseIndex()
	if err != nil {
		return err
	}
	specs, err := n.specs()
	if err != nil {
		return err
	}
	now, err := storeClock()
	if err != nil {
		return err
	}
	options := s.tuning()
	options.Dir, options.Key, options.Recover = string(s.Home), n.key, s.State.HasLog || s.State.Origin != home.Generated
	options.Index, options.Lease, options.Now = string(s.Index.URL), s.IndexLease, now
	options.Memory, options.Connect, options.Logger = s.Memory, n.mirrors.connect, n.logger
	options.Network = agents{n}
	n.store, err = safe.Open(ctx, options)
	if err != nil {
		return s.explainOpening(err)
	}
	n.opened.Store(n.store)
	if unproven && n.store.Revision() == 0 {
		return s.refuseEmpty()
	}
	if err := n.goOnline(ctx); err != nil {
		return err
	}
	// A backend is remembered before anything is written to it.
	if err := n.remember(safe.Status{}); err != nil {
		return err
	}
	n.store.Attach(specs...)
	if err := n.catchUp(ctx, true); err != nil {
		return err
	}
	if err := n.checkIndexInUse(); err != nil {
		return err
	}
	if err := n.keepIndex(); err != nil {
		return err
	}
	if !s.State.HasLog || slices.ContainsFunc(s.arguments, func(a argument) bool { return a.id == "" }) {
		if _, err := n.survey(ctx); err != nil {
			return err
		}
	}
	n.sharer = n.newSharer()
	access, secret := n.rootCredentials()
	n.gateway = gateway.New(gateway.Options{
		Store: n.store, Key: n.key, AccessKey: access, SecretKey: secret, Domain: s.S3Domain, MaxRequests: s.MaxRequests, Logger: n.logger,
	})
	return nil
}

// Close closes the store, and then what it used.
func (n *Node) Close() error {
	var err error
	if n.store != nil {
		err = n.store.Close()
	}
	n.mirrors.close()
	for _, driver := range n.drivers {
		_ = driver.Close() // Whatever was put is durable already.
	}
	if n.network != nil {
		err = errors.Join(err, n.network.Close())
	}
	return err
}

// Greet returns true the first time that it is called on a home.
func (n *Node) Greet() (bool, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.settings.State.Greeted {
		return false, nil
	}
	n.settings.State.Greeted = true
	return true, n.settings.Home.SaveState(n.settings.State)
}

// TakeOver makes this the home that writes the logs. For an adopted key that has none on any backend, it begins one.
func (n *Node) TakeOver(ctx context.Context) error {
	if n.store == nil {
		return nil
	}
	if err := n.store.TakeOver(ctx); err != nil {
		return err
	}
	// In a fleet, a gateway that was given the key may have made the index first.
	if state := n.settings.State; state.HasLog || state.Origin == home.Recovered || state.Origin == home.Generated && !n.settings.Index.Shared() {
		return nil
	}
	if err := n.startEmpty(ctx); err != nil {
		return fmt.Errorf("no log of this owner was found, and a new one cannot be begun: %w", err)
	}
	n.tryNotes(ctx)
	_, err := n.survey(ctx)
	return err
}

// AcceptLoss makes a store writable that has reached too few of its mirrors.
func (n *Node) AcceptLoss(ctx context.Context) error { return n.store.AcceptLoss(ctx) }

// foundingPatience is how long a gateway waits for another to begin the log.
const foundingPatience = 10 * time.Second

// startEmpty begins a log. Of gateways that start together one does, and the others find it.
func (n *Node) startEmpty(ctx context.Context) error {
	err := n.store.StartEmpty(ctx)
	for deadline := time.Now().Add(foundingPatience); err != nil && n.settings.Index.Shared() && time.Now().Before(deadline); {
		if syncErr := n.store.Sync(ctx); syncErr != nil || n.store.Revision() > 0 {
			return syncErr
		}
		if !pause.For(ctx, 100*time.Millisecond) {
			return ctx.Err()
		}
	}
	return err
}
