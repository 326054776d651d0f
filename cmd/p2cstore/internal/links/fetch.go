package links

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// Once one manifest is in, slower peers get this long to bring a newer one.
	// After a failed read they get until manifestTimeout.
	stragglerWait   = 500 * time.Millisecond
	manifestTimeout = 2 * time.Minute
	manifestsAtOnce = 16
	maxHolders      = 1024

	// A read that fails is tried again this often, unless it gets further or the shards have moved.
	retries    = 2
	retryPause = time.Second
)

var errEnded = errors.New("no peer in reach serves this link: it was unshared, or its file was deleted or replaced; ask for a new one")

// A File is the file behind a link.
type File struct {
	// Manifest is the newest that was found.
	safe.LinkManifest
	key   safe.LinkKey
	guest *p2p.LinkReader
	names map[string]string // of the known peers, by id
}

// Open finds a link's manifest. The caller closes the File.
func Open(ctx context.Context, link Link) (*File, error) {
	guest, err := p2p.NewLinkReader(link.Key.Owner(), link.Key.Token())
	if err != nil {
		return nil, err
	}
	f := &File{key: link.Key, guest: guest, names: map[string]string{}}
	if len(f.meet(link.Peers)) == 0 {
		err = errors.New("the link names no peer, so it is cut short; copy all of it, and put it in quotes")
	} else {
		err = f.update(ctx, stragglerWait)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Close ends the connections.
func (f *File) Close() error { return f.guest.Close() }

// meet returns the ids of the peers that are new.
func (f *File) meet(holders []safe.Holder) (fresh []string) {
	for _, holder := range holders {
		_, known := f.names[holder.Peer]
		if !known && len(f.names) >= maxHolders {
			continue
		}
		if name, err := f.guest.Meet(holder.Peer, holder.Addrs); err == nil && !known {
			f.names[holder.Peer], fresh = name, append(fresh, holder.Peer)
		}
	}
	return fresh
}

type answer struct {
	peer     string
	manifest safe.LinkManifest
	err      error
}

// update asks every known peer, and those that their manifests name, and keeps
// the newest manifest. It fails if none gave a valid one.
func (f *File) update(ctx context.Context, patience time.Duration) error {
	asking, cancel := context.WithTimeout(ctx, manifestTimeout)
	answers, turns, waiting := make(chan answer), semaphore.NewWeighted(manifestsAtOnce), 0
	ask := func(peer string) {
		waiting++
		go func() {
			a := answer{peer: peer}
			a.manifest, a.err = f.fetchManifest(asking, turns, peer)
			answers <- a
		}()
	}
	defer cancel()
	for peer := range f.names {
		ask(peer)
	}
	var failures []string
	found, refused := false, 0
	for ; waiting > 0; waiting-- {
		a := <-answers
		if a.err != nil {
			failures = append(failures, f.names[a.peer]+": "+a.err.Error())
			if errors.Is(a.err, p2p.ErrNotShared) {
				refused++
			}
			continue
		}
		if !found {
			found = true
			defer time.AfterFunc(patience, cancel).Stop()
		}
		if f.SHA256 == nil || a.manifest.Number > f.Number {
			f.LinkManifest = a.manifest
			for _, peer := range f.meet(f.Holders) {
				ask(peer)
			}
		}
	}
	switch {
	case found || ctx.Err() != nil:
		return ctx.Err()
	case refused == len(failures):
		return errEnded
	case refused > 0:
		return fmt.Errorf("%w, or try again when its other peers (%d of %d) can be reached", errEnded, len(failures)-refused, len(failures))
	}
	slices.Sort(failures)
	return fmt.Errorf("none of the link's peers gave it; try again later, or ask for a fresh link:\n%s", strings.Join(failures[:min(len(failures), maxLinkPeers)], "\n"))
}

func (f *File) fetchManifest(ctx context.Context, turns *semaphore.Weighted, peer string) (safe.LinkManifest, error) {
	// A ping first, so that dead peers do not take the turns.
	err := f.guest.Ping(ctx, peer)
	if err == nil {
		err = turns.Acquire(ctx, 1)
	}
	if err != nil {
		return safe.LinkManifest{}, err
	}
	defer turns.Release(1)
	sealed, err := f.guest.Manifest(ctx, peer)
	if err != nil {
		return safe.LinkManifest{}, err
	}
	return f.key.Open(sealed)
}

// CopyTo writes the file from offset on. If shards move meanwhile, it follows them.
func (f *File) CopyTo(ctx context.Context, w io.Writer, offset int64) error {
	for left := retries; ; left-- {
		reader := f.Read(ctx, f.sources(), offset)
		n, err := io.Copy(w, reader)
		_ = reader.Close() // It only lets go of memory.
		if !errors.Is(err, replica.ErrUnavailable) && !errors.Is(err, replica.ErrLost) {
			return err
		}
		number := f.Number
		if err := f.update(ctx, manifestTimeout); errors.Is(err, errEnded) || ctx.Err() != nil {
			return err
		}
		if offset += n; n > 0 || f.Number > number {
			left = retries + 1
			continue
		}
		if left == 0 && f.guest.WasCharged() {
			return fmt.Errorf("%w: %w", errFee, err)
		} else if left == 0 {
			return fmt.Errorf("the peers in reach cannot give the file now; try again later: %w", err)
		}
		if !pause.For(ctx, retryPause) {
			return ctx.Err()
		}
	}
}

func (f *File) sources() map[replica.ID]replica.Source {
	sources := map[replica.ID]replica.Source{}
	for _, holder := range f.Holders {
		for _, route := range holder.Routes {
			s, _ := sources[route.Backend].(*source)
			if s == nil {
				s = &source{guest: f.guest}
				sources[route.Backend] = s
			}
			s.ways = append(s.ways, way{holder.Peer, f.names[holder.Peer], route.Marker})
		}
	}
	return sources
}

// A source is one backend: a lender, or all the proxies of a cloud.
type source struct {
	guest *p2p.LinkReader
	ways  []way
	best  atomic.Int64 // the way that worked last
}

type way struct{ peer, name, marker string }

func (s *source) Name() string {
	first := s.ways[0]
	if first.marker != "" {
		return "through " + first.name
	}
	return first.name
}

func (s *source) Ping(ctx context.Context) error {
	return s.try(ctx, func(w way) error { return s.guest.Ping(ctx, w.peer) })
}

func (s *source) Get(ctx context.Context, blob string, offset int64, dst []byte) error {
	return s.try(ctx, func(w way) error {
		return s.guest.Get(ctx, w.peer, p2p.SharedShard{Marker: w.marker, Blob: blob}, offset, dst)
	})
}

func (s *source) try(ctx context.Context, call func(way) error) (err error) {
	first, count := s.best.Load(), int64(len(s.ways))
	for i := first; i < first+count && ctx.Err() == nil; i++ {
		if err = call(s.ways[i%count]); err == nil {
			s.best.Store(i % count)
			return nil
		}
	}
	return errors.Join(err, ctx.Err())
}
