package links

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// A peer's proxy note keeps it in the manifests while it is offline.
	proxyKind = "proxy"
	// A peer gets tellTimeout, and a second for each slowestLink bytes.
	tellTimeout = 15 * time.Second
	slowestLink = 32 << 10
)

var errOffline = errors.New("offline")

// A round tells the peers once. It gives up on a peer that has
// failed once, so that a dead one costs one timeout and not one for each share.
type round struct {
	*Sharer
	links    *p2p.Links
	thorough bool
	members  []*member
	// elsewhere are the backends that are no peers.
	elsewhere []replica.Site
	report    api.LinkReport
}

// A member is a lender, or this node.
type member struct {
	p2p.Peer
	self, online bool
	site         replica.Site // zero unless it is a backend
	failure      error
}

type proxyNote struct {
	Markers []string `json:"markers"`
	// Addrs are this node's own, which a short-lived command does not have.
	Addrs []string `json:"addrs,omitempty"`
}

func (p *Sharer) newRound(thorough bool) *round {
	network := p.network()
	c := &round{Sharer: p, links: network.Links, thorough: thorough}
	lent := map[string]replica.Site{}
	for _, site := range p.store.Sites() {
		if site.Kind != replica.KindPeer {
			c.elsewhere = append(c.elsewhere, site)
		} else if _, twice := lent[site.Location]; !twice || !site.Leaving {
			lent[site.Location] = site
		}
	}
	if network.Node == nil {
		return c
	}
	c.members = []*member{{Peer: network.Self(), self: true, online: true}}
	for _, peer := range network.Peers() {
		if site, used := lent[peer.FirstID]; used {
			m := &member{Peer: peer.Peer, site: site, online: peer.Online || site.Online}
			// A peer that was given up is not worth waiting for.
			if !m.online && (!thorough || site.Leaving) {
				m.failure = errOffline
			}
			c.members = append(c.members, m)
		}
	}
	slices.SortFunc(c.members, func(a, b *member) int { return cmp.Compare(a.ID, b.ID) })
	return c
}

func (c *round) warn(format string, args ...any) {
	c.report.Warnings = append(c.report.Warnings, fmt.Sprintf(format, args...))
}

// tell calls do for members side by side, and returns those for which it worked.
func tell(ctx context.Context, members []*member, size int, do func(context.Context, *member) error) (done []*member) {
	ctx, cancel := context.WithTimeout(ctx, tellTimeout+time.Duration(size/slowestLink)*time.Second)
	defer cancel()
	var calls sync.WaitGroup
	for _, m := range members {
		if m.failure == nil {
			calls.Go(func() { m.failure = do(ctx, m) })
		}
	}
	calls.Wait()
	return slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return m.failure != nil })
}

func (c *round) where(keep func(*member) bool) []*member {
	return slices.DeleteFunc(slices.Clone(c.members), func(m *member) bool { return !keep(m) })
}

func (c *round) onlineFailure() bool {
	return slices.ContainsFunc(c.members, func(m *member) bool { return m.online && m.failure != nil })
}

func (c *round) whyNot(holders []safe.Holder) string {
	var reasons []string
	for _, m := range c.members {
		if slices.ContainsFunc(holders, func(h safe.Holder) bool { return h.Peer == m.ID }) {
			reasons = append(reasons, fmt.Sprintf("%s (%v)", m.Name, m.failure))
		}
	}
	return strings.Join(reasons, "; ")
}

func (c *round) proxyNote(m *member) (note proxyNote) {
	text, _ := c.store.Note(proxyKind, m.ID)
	_ = json.Unmarshal(text, &note) // With none, it is no proxy.
	return note
}

// findProxies asks the members which backends they proxy, and keeps the answers.
func (c *round) findProxies(ctx context.Context) (err error) {
	question := fmt.Sprint(len(c.elsewhere))
	due := c.where(func(m *member) bool {
		return len(c.elsewhere) > 0 && (c.thorough || !c.asked[m.ID+question])
	})
	var mu sync.Mutex
	answers := map[*member]proxyNote{}
	tell(ctx, due, 0, func(ctx context.Context, m *member) error {
		was, note := c.proxyNote(m), proxyNote{}
		for _, site := range c.elsewhere {
			proxies, err := c.links.Proxies(ctx, m.Peer, site.Marker)
			if err != nil && !m.online {
				return err
			}
			// A cloud that is down says nothing of its proxy.
			if proxies || err != nil && slices.Contains(was.Markers, site.Marker) {
				note.Markers = append(note.Markers, site.Marker)
			}
		}
		if note.Addrs = was.Addrs; m.self && len(m.Addrs) > 0 {
			note.Addrs = m.Addrs
		}
		mu.Lock()
		defer mu.Unlock()
		answers[m] = note
		return nil
	})
	for m, note := range answers {
		var text []byte
		if len(note.Markers) > 0 {
			text, _ = json.Marshal(note) // Strings always encode.
		}
		var noteErr error
		if old, _ := c.store.Note(proxyKind, m.ID); !bytes.Equal(old, text) {
			noteErr = c.store.UpdateNote(ctx, proxyKind, m.ID, func([]byte) ([]byte, error) { return text, nil })
		}
		c.asked[m.ID+question], err = noteErr == nil, errors.Join(err, noteErr)
	}
	return err
}

// holder returns a member as a manifest names it, and false if it serves no links.
func (c *round) holder(m *member) (safe.Holder, bool) {
	note, addrs := c.proxyNote(m), m.Addrs
	h := safe.Holder{Peer: m.ID}
	if m.self {
		addrs = note.Addrs
	} else {
		h.Routes = []safe.Route{{Backend: m.site.ID}}
	}
	for _, addr := range addrs {
		h.Addrs = append(h.Addrs, strings.TrimSuffix(addr, "/p2p/"+m.ID))
	}
	for _, site := range c.elsewhere {
		if slices.Contains(note.Markers, site.Marker) {
			h.Routes = append(h.Routes, safe.Route{Backend: site.ID, Marker: site.Marker})
		}
	}
	return h, !m.self || len(h.Routes) > 0 && len(h.Addrs) > 0
}

func (c *round) holders() (holders []safe.Holder) {
	for _, m := range c.members {
		if h, serves := c.holder(m); serves {
			holders = append(holders, h)
		}
	}
	return holders
}

func (c *round) proxyNames() (names []string) {
	for _, m := range c.members {
		if _, serves := c.holder(m); serves && m.self {
			names = append(names, "this gateway")
		} else if serves && len(c.proxyNote(m).Markers) > 0 {
			names = append(names, m.Name)
		}
	}
	return names
}

// grant gives each holder the manifest, and the list of its own shards.
func (c *round) grant(ctx context.Context, share safe.Share, publication safe.Publication) (told, untold []safe.Holder) {
	id := share.Key.ID()
	if c.thorough || c.granted[id] == nil {
		c.granted[id] = map[string][32]byte{}
	}
	stamps := c.granted[id]
	due := c.where(func(m *member) bool {
		_, serves := c.holder(m)
		return serves && stamps[m.ID] != publication.Stamp
	})
	for _, m := range tell(ctx, due, len(due)*len(publication.Sealed), func(ctx context.Context, m *member) error {
		g := p2p.Grant{Token: share.Key.Token(), Stamp: publication.Stamp, Manifest: publication.Sealed}
		h, _ := c.holder(m)
		for _, route := range h.Routes {
			for _, blob := range publication.Blobs[route.Backend] {
				g.Shards = append(g.Shards, p2p.SharedShard{Marker: route.Marker, Blob: blob})
			}
		}
		return c.links.Grant(ctx, m.Peer, g)
	}) {
		if stamps[m.ID] = publication.Stamp; m.self {
			c.proxied[id] = share.Key.Token()
		}
	}
	for _, m := range c.members {
		if h, serves := c.holder(m); serves && stamps[m.ID] == publication.Stamp {
			told = append(told, h)
		} else if serves && !m.site.Leaving {
			untold = append(untold, h)
		}
	}
	return told, untold
}

// withdraw ends a share: in the log first, so that no crash brings it back. Its
// record stays until every peer has been told.
func (c *round) withdraw(ctx context.Context, share safe.Share) error {
	if !share.Ended {
		if err := c.store.EndShare(ctx, share, nil); err != nil {
			return fmt.Errorf("it is not ended, since that cannot be logged: %w", err)
		}
	}
	delete(c.granted, share.Key.ID())
	told := slices.Clone(share.Told)
	due := c.where(func(m *member) bool { return !slices.Contains(told, m.ID) })
	done := tell(ctx, due, 0, func(ctx context.Context, m *member) error { return c.links.Revoke(ctx, m.Peer, share.Key.Token()) })
	for _, m := range due {
		if m.failure == nil {
			told = append(told, m.ID)
		} else if !m.site.Leaving {
			c.report.Untold = append(c.report.Untold, m.Name)
		}
	}
	switch {
	case len(done) == len(due):
		return c.store.ForgetShare(ctx, share)
	case len(done) > 0:
		return c.store.EndShare(ctx, share, told)
	}
	return nil
}
