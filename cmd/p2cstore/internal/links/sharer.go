package links

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	watchEvery = time.Second
	retryEvery = 15 * time.Second
	// checkEvery is how often peers are asked whether they still have their grants.
	checkEvery = 10 * time.Minute
	// After a pass, Run rests this many times as long as it took, up to retryEvery.
	restFactor = 10
)

// A Network is the running peer network. Its fields are nil while there is none.
type Network struct {
	*p2p.Node
	Links *p2p.Links
}

// A Sharer keeps the peers' grants in step with a store's shares. It is an
// api.Links.
type Sharer struct {
	store   *safe.Store
	network func() Network
	log     *slog.Logger

	// turn is held by the one pass that runs, and guards the rest. It is not the
	// store's lock on shares, so that dropEnded never waits for another gateway's pass.
	turn chan struct{}
	// granted has the stamp that each peer is known to hold, by share and peer.
	granted map[string]map[string][32]byte
	// asked has the peers that have said which backends they proxy.
	asked map[string]bool
	// proxied has the tokens that this node serves itself, by share.
	proxied map[string][32]byte
}

// NewSharer returns one that has told no peer anything yet.
func NewSharer(store *safe.Store, network func() Network, log *slog.Logger) *Sharer {
	return &Sharer{
		store: store, network: network, log: log, turn: make(chan struct{}, 1),
		granted: map[string]map[string][32]byte{}, asked: map[string]bool{}, proxied: map[string][32]byte{},
	}
}

// inTurn runs work, and reports on it.
func (p *Sharer) inTurn(ctx context.Context, thorough bool, work func(*round) error) (api.LinkReport, error) {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return api.LinkReport{}, ctx.Err()
	}
	current := p.newRound(thorough)
	err := p.store.WithShares(ctx, func() error { return work(current) })
	slices.Sort(current.report.Untold)
	current.report.Untold = slices.Compact(current.report.Untold)
	return current.report, errors.Join(err, ctx.Err())
}

// Share implements api.Links.
func (p *Sharer) Share(ctx context.Context, in *safe.Safe, name string) (string, api.LinkReport, error) {
	var link Link
	report, err := p.inTurn(ctx, true, func(current *round) error {
		if err := current.findProxies(ctx); err != nil {
			return err
		}
		if len(current.holders()) == 0 {
			return fmt.Errorf("%w: no peer could serve a link. Invite one that lends space, "+
				"or set proxy = true on the backends and run `p2cstore serve --p2p HOST:PORT`", safe.ErrCannotShare)
		}
		share, made, err := in.Share(ctx, name)
		if err != nil {
			return err
		}
		link = Link{Key: share.Key, Name: path.Base(name), Size: share.Size}
		if link.Peers, err = current.offer(ctx, share); err != nil && made {
			// Nobody has the link, so a peer that is not told does no harm.
			_ = current.withdraw(ctx, share)
			_ = p.store.ForgetShare(ctx, share)
		}
		return err
	})
	if err != nil {
		return "", report, fmt.Errorf("share %q: %w", in.Name()+"/"+name, err)
	}
	return link.Text(), report, nil
}

// offer publishes a share, and returns the peers for its link.
func (c *round) offer(ctx context.Context, share safe.Share) ([]safe.Holder, error) {
	publication, err := c.store.Publish(ctx, share, c.holders())
	if err != nil {
		return nil, err
	}
	if !publication.ReadableFrom(servedBy(c.holders(), true)) {
		return nil, fmt.Errorf("%w: %s", safe.ErrCannotShare, unreachableAdvice)
	}
	told, untold := c.grant(ctx, share, publication)
	if len(told) == 0 {
		return nil, fmt.Errorf("no peer took the link; `p2cstore peers` shows which are online: %s", c.whyNot(untold))
	}
	if len(untold) > 0 {
		c.warn("some peers could not be told yet, and serve the link once a running gateway reaches them: %s", c.whyNot(untold))
	}
	if !publication.ReadableFrom(servedBy(told, true)) {
		c.warn("the link cannot be read until more peers are told")
	}
	if !publication.ReadableFrom(servedBy(c.holders(), false)) {
		c.warn("the peers alone cannot give this file: the link works only while a proxy runs (%s)", strings.Join(c.proxyNames(), ", "))
	}
	// Those that hold shards are the likeliest to stay.
	holds := func(h safe.Holder) bool {
		return slices.ContainsFunc(h.Routes, func(r safe.Route) bool { return publication.Blobs[r.Backend] != nil })
	}
	others := slices.DeleteFunc(slices.Clone(told), holds)
	return slices.Concat(slices.DeleteFunc(told, func(h safe.Holder) bool { return !holds(h) }), others, untold), nil
}

const unreachableAdvice = "too few of its shards lie on peers, or on backends that have a proxy; " +
	"`p2cstore stat` shows where they are. Store it under a policy on peers, or set proxy = true on its backends"

func servedBy(holders []safe.Holder, withProxies bool) func(replica.ID) bool {
	served := map[replica.ID]bool{}
	for _, holder := range holders {
		for _, route := range holder.Routes {
			served[route.Backend] = served[route.Backend] || withProxies || route.Marker == ""
		}
	}
	return func(backend replica.ID) bool { return served[backend] }
}

// Unshare implements api.Links.
func (p *Sharer) Unshare(ctx context.Context, shares []safe.Share) (api.LinkReport, error) {
	return p.inTurn(ctx, true, func(current *round) (err error) {
		for _, share := range shares {
			err = errors.Join(err, current.withdraw(ctx, share))
		}
		return err
	})
}

// Refresh implements api.Links.
func (p *Sharer) Refresh(ctx context.Context, thorough bool) (api.LinkReport, error) {
	report, _, err := p.refresh(ctx, thorough)
	return report, err
}

// refresh also says whether a peer that is online failed, or a share did.
func (p *Sharer) refresh(ctx context.Context, thorough bool) (_ api.LinkReport, unfinished bool, _ error) {
	if shares, err := p.store.Shares(); err != nil || len(shares) == 0 {
		return api.LinkReport{}, false, err
	}
	report, err := p.inTurn(ctx, thorough, func(current *round) error {
		shares, err := p.store.Shares()
		if err != nil {
			return err
		}
		if err := current.findProxies(ctx); err != nil {
			current.warn("the proxies for links are not on record: %v", err)
		}
		for _, share := range shares {
			if err := current.renew(ctx, share); err != nil && ctx.Err() == nil {
				current.warn("the link to %q: %v", share.Safe+"/"+share.Name, err)
			}
		}
		unfinished = len(current.report.Warnings) > 0 || current.onlineFailure()
		return nil
	})
	return report, unfinished || err != nil, err
}

// renew brings the peers up to date on one share.
func (c *round) renew(ctx context.Context, share safe.Share) error {
	publication, err := c.store.Publish(ctx, share, c.holders())
	if errors.Is(err, safe.ErrShareEnded) {
		return c.withdraw(ctx, share)
	} else if err != nil {
		return fmt.Errorf("the peers were not brought up to date: %w", err)
	}
	told, untold := c.grant(ctx, share, publication)
	switch {
	case !publication.ReadableFrom(servedBy(c.holders(), true)):
		return errors.New("it cannot be read: " + unreachableAdvice)
	case len(told) == 0 || !publication.ReadableFrom(servedBy(told, true)):
		return errors.New("it may not work until these peers are reached: " + c.whyNot(untold))
	}
	return nil
}

// Run refreshes the links whenever a log or a peer has changed, until ctx ends.
func (p *Sharer) Run(ctx context.Context) {
	var (
		seen, logged string
		retry        time.Time
		check        = time.Now().Add(checkEvery)
	)
	for rest := time.Duration(0); ; {
		if !pause.For(ctx, rest) {
			return
		}
		if err := p.dropEnded(ctx); err != nil && ctx.Err() == nil {
			p.log.Warn("this node may still serve links that have ended", "error", err)
		}
		if !p.store.OnDuty("links") { // Gateways that name different proxies would publish over each other for ever.
			seen, rest = "", watchEvery
			continue
		}
		start, now := time.Now(), p.circumstances()
		thorough := start.After(check)
		if rest = watchEvery; now == seen && !thorough && (retry.IsZero() || start.Before(retry)) {
			continue
		}
		report, unfinished, err := p.refresh(ctx, thorough)
		if seen, retry = now, (time.Time{}); unfinished {
			retry = time.Now().Add(retryEvery)
		}
		if thorough {
			check = time.Now().Add(checkEvery)
		}
		if news := fmt.Sprint(report, err); news != logged && ctx.Err() == nil && (err != nil || len(report.Untold)+len(report.Warnings) > 0) {
			p.log.Warn("peers are behind on links", "still_serving_ended_links", report.Untold, "warnings", report.Warnings, "error", err)
		}
		logged = fmt.Sprint(report, err)
		rest = min(max(watchEvery, restFactor*time.Since(start)), retryEvery)
	}
}

// dropEnded stops this node serving the links that another gateway has ended.
func (p *Sharer) dropEnded(ctx context.Context) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if len(p.proxied) == 0 {
		return nil
	}
	shares, err := p.store.Shares()
	if err != nil {
		return err
	}
	live, network := map[string]bool{}, p.network()
	for _, share := range shares {
		live[share.Key.ID()] = !share.Ended
	}
	for id, token := range p.proxied {
		if live[id] {
			continue
		}
		if err := network.Links.Revoke(ctx, network.Self(), token); err != nil {
			return err
		}
		delete(p.proxied, id)
		delete(p.granted, id)
	}
	return nil
}

// circumstances changes whenever a pass may have something new to do.
func (p *Sharer) circumstances() string {
	text := fmt.Sprint(p.store.Revision(), p.store.Sites())
	if network := p.network(); network.Node != nil {
		for _, peer := range network.Peers() {
			text += fmt.Sprint(peer.ID, peer.Addrs, peer.Online)
		}
	}
	return text
}
