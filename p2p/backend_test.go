package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/pos"
)

func TestConformanceOverQUIC(t *testing.T) {
	backendtest.Run(t, func(t *testing.T) backends.Backend {
		return borrow(t, 1, start(t, lenderOptions(t, local.New(t.TempDir()))))
	})
}

func TestConformanceOverTCP(t *testing.T) {
	backendtest.Run(t, func(t *testing.T) backends.Backend {
		return borrowThroughTunnel(t, start(t, lenderOptions(t, backendtest.NewMemory())), 1<<50)
	})
}

func TestOwnersAreApart(t *testing.T) {
	lender := start(t, lenderOptions(t, backendtest.NewMemory()))
	first, second := borrow(t, 1, lender), borrow(t, 2, lender)
	for _, name := range []string{"blob", strings.Repeat("n", backends.MaxNameLength)} {
		backendtest.Put(t, first, name, []byte("first"))
		backendtest.WantListing(t, second, "", nil)
		backendtest.WantError(t, "Get", second.Get(t.Context(), name, 0, nil), backends.ErrNotFound)
		backendtest.Put(t, second, name, []byte("second"))
		check(t, second.Delete(t.Context(), name))
		backendtest.WantBlob(t, first, name, []byte("first"))
	}
}

func TestStrangersGetNothing(t *testing.T) {
	store := backendtest.NewMemory()
	lender, friend := start(t, lenderOptions(t, store)), start(t, gatewayOptions(t, 1))
	join(t, friend, lender)
	stranger := start(t, gatewayOptions(t, 2))
	misnamed := wire.Certificate{Owner: friend.certificate.Owner, Signature: stranger.certificate.Signature}
	for _, certificate := range []wire.Certificate{stranger.certificate, friend.certificate, misnamed, {}} {
		for op := range wire.OpProve + 2 {
			answer, err := stranger.host.Do(t.Context(), transport.Call{
				Peer: lender.host.ID(), Addrs: func() []string { return lender.card().Addrs },
				Request: wire.Request{Op: op, Certificate: certificate, Name: "blob"},
			})
			backendtest.WantError(t, fmt.Sprint("operation ", op), err, backends.ErrRefused)
			if answer.Card.Addrs != nil || answer.Certificate.Owner != nil {
				t.Errorf("a stranger was told %+v", answer)
			}
		}
	}
	backendtest.WantListing(t, store, "", nil)
	slow(t)
	eventually(t, "the stranger is dropped", func() bool { return !lender.host.Connected(stranger.host.ID()) })
	if !lender.Peers()[0].Online || len(lender.Peers()) != 1 {
		t.Errorf("peers are %+v", lender.Peers())
	}
}

func TestLenderChecksRequestsItself(t *testing.T) {
	lender := start(t, lenderOptions(t, backendtest.NewMemory()))
	b := borrow(t, 1, lender).(*peerBackend)
	backendtest.Put(t, b, "blob", []byte("kept"))
	for _, test := range []struct {
		request wire.Request
		want    error
	}{
		{wire.Request{Op: wire.OpPut, Name: "../x"}, backends.ErrBadName},
		{wire.Request{Op: wire.OpDelete}, backends.ErrBadName},
		{wire.Request{Op: wire.OpList, Name: "../"}, backends.ErrBadName},
		{wire.Request{Op: wire.OpPut, Name: "blob", Size: backends.MaxBlobSize + 1}, backends.ErrRefused},
		{wire.Request{Op: wire.OpProve, Size: pos.MaxChallengeSize + 1}, backends.ErrRefused},
		{wire.Request{Op: wire.OpGet, Name: "blob", Size: 1 << 62}, backends.ErrShortBlob},
		{wire.Request{Op: wire.OpGet, Name: "blob", Offset: 1<<63 - 1, Size: 1}, backends.ErrShortBlob},
		{wire.Request{Op: 999}, errors.ErrUnsupported},
	} {
		_, err := b.do(t.Context(), "call", transport.Call{Request: test.request})
		backendtest.WantError(t, fmt.Sprintf("%+v", test.request), err, test.want)
	}
	backendtest.WantBlob(t, b, "blob", []byte("kept"))
}

func TestQuotaOverTheWire(t *testing.T) {
	const size = 100_000
	options := lenderOptions(t, local.New(t.TempDir()))
	options.Lend.Quota = 10*size + 5
	lender := start(t, options)
	b := borrow(t, 1, lender)
	var stored atomic.Int32
	var puts errgroup.Group
	for i := range 3 * 64 { // More than may run at once.
		puts.Go(func() error {
			err := b.Put(t.Context(), fmt.Sprint(i), backends.Blob{make([]byte, size)})
			if err == nil {
				stored.Add(1)
			} else if !errors.Is(err, backends.ErrFull) {
				return err
			}
			return nil
		})
	}
	check(t, puts.Wait())
	check(t, lender.Close())
	start(t, options)
	if free := must(b.(backends.SpaceReporter).FreeSpace(t.Context())); free != 5 || stored.Load() != 10 {
		t.Errorf("stored %d blobs with %d bytes left, want 10 and 5", stored.Load(), free)
	}
	backendtest.WantError(t, "small Put", b.Put(t.Context(), "small", backends.Blob{make([]byte, wire.MaxData)}), backends.ErrFull)
}

// proofsOnly fails the ranged reads that pos would fall back on.
type proofsOnly struct{ *peerBackend }

func (proofsOnly) Get(context.Context, string, int64, []byte) error { return io.ErrClosedPipe }

func TestProve(t *testing.T) {
	lender := start(t, lenderOptions(t, backendtest.NewMemory()))
	b, other := borrow(t, 1, lender), borrow(t, 2, lender)
	coded, name := backendtest.Bytes(1, 1<<20), strings.Repeat("s", backends.MaxNameLength)
	root, trailer := pos.Build(coded)
	check(t, b.Put(t.Context(), name, backends.Blob{coded, trailer}))
	samples := make([]pos.Sample, pos.MaxSamples)
	for i := range samples {
		samples[i] = pos.Sample{Name: name, Size: int64(len(coded)), Leaf: int64(i % 64), Root: root}
	}
	for prover, want := range map[backends.Backend]pos.Verdict{b: pos.Passed, other: pos.Missing} {
		verdicts, _ := pos.Challenge(t.Context(), proofsOnly{prover.(*peerBackend)}, samples)
		for i := range samples {
			if verdicts[i] != want {
				t.Fatalf("sample %d: got %v, want %v", i, verdicts[i], want)
			}
		}
	}
}

// gatedStore holds each put until its gate is closed.
type gatedStore struct {
	backends.Backend
	entered, gate chan struct{}
}

func (s gatedStore) Put(ctx context.Context, name string, blob backends.Blob) error {
	s.entered <- struct{}{}
	<-s.gate
	return s.Backend.Put(ctx, name, blob)
}

func TestSlowDiskIsNotADeadPeer(t *testing.T) {
	slow(t)
	store := gatedStore{backendtest.NewMemory(), make(chan struct{}, 16), make(chan struct{})}
	b := borrow(t, 1, start(t, lenderOptions(t, store)))
	done := make(chan error, 1)
	go func() { done <- b.Put(t.Context(), "slow", backends.Blob{{1}}) }()
	<-store.entered
	// Heartbeats are not progress, and this outlasts the silence that means death.
	err := backends.Harden(b, backends.Limits{StallTimeout: 6 * time.Second}).Put(t.Context(), "hung", backends.Blob{{1}})
	backendtest.WantError(t, "Put to a hung disk", err, backends.ErrStalled)
	select {
	case err := <-done:
		t.Errorf("Put returned %v before the blob was stored", err)
		done <- nil
	default:
	}
	close(store.gate)
	check(t, <-done)
}

// Over TCP, calls made in the direction of a transfer wait for seconds behind it.
func TestFullLinkIsNotADeadPeer(t *testing.T) {
	slow(t)
	const transfers, size = 8, 256 << 10
	for _, direction := range []string{"put", "get"} {
		t.Run(direction, func(t *testing.T) {
			t.Parallel()
			store := backendtest.NewMemory()
			lender := start(t, lenderOptions(t, store))
			b := borrowThroughTunnel(t, lender, transfers*size/7)
			gateway := b.(*peerBackend).node
			backendtest.Put(t, must(lending.Open(t.Context(), store, size)).View(gateway.owner), "blob", make([]byte, size))
			var calls errgroup.Group
			for range transfers {
				calls.Go(func() error {
					if direction == "put" {
						return b.Put(t.Context(), "blob", backends.Blob{make([]byte, size)})
					}
					return b.Get(t.Context(), "blob", 0, make([]byte, size))
				})
			}
			for _, n := range []*Node{lender, gateway} {
				calls.Go(func() error {
					for range 5 {
						if !n.CheckPeers(t.Context())[0].Online {
							return errors.New("the peer was taken for dead")
						}
					}
					return nil
				})
			}
			check(t, calls.Wait())
		})
	}
}

func TestFaultyPeer(t *testing.T) {
	ok := wire.Reply{Status: wire.StatusOK}
	get := func(b backends.Backend) error { return b.Get(t.Context(), "blob", 0, make([]byte, 4)) }
	list := func(b backends.Backend) error { return b.List(t.Context(), "a/", backendtest.Ignore) }
	put := func(b backends.Backend) error { return b.Put(t.Context(), "blob", backends.Blob{make([]byte, 1<<20)}) }
	prove := func(b backends.Backend) error {
		_, err := b.(backends.Prover).Prove(t.Context(), nil)
		return err
	}
	for name, test := range map[string]struct {
		call    func(backends.Backend) error
		body    int
		entries []wire.Entry
		reply   wire.Reply
	}{
		"short body":         {call: get, body: 3, reply: ok},
		"long body":          {call: get, body: 5, reply: ok},
		"no status":          {call: get, body: 4},
		"long proof":         {call: prove, body: pos.MaxProofSize + 1, reply: ok},
		"early ack":          {call: put, reply: ok},
		"verdict on a put":   {call: put, reply: wire.Reply{Status: wire.StatusNotFound}},
		"name out of prefix": {call: list, entries: []wire.Entry{{Name: "b"}}, reply: ok},
		"unprintable name":   {call: list, entries: []wire.Entry{{Name: "a/\x1b[2J"}}, reply: ok},
		"cut listing":        {call: list, entries: []wire.Entry{{Name: "a/b"}}, reply: wire.Reply{Status: wire.StatusFailed}},
		"unprintable error":  {call: get, reply: wire.Reply{Status: 77, Message: strings.Repeat("\x1b[2J\n\u202e", 500)}},
	} {
		t.Run(name, func(t *testing.T) {
			faulty := start(t, gatewayOptions(t, 99))
			b := borrow(t, 1, faulty)
			faulty.host.Handle(func(_ context.Context, _ wire.Request, x *transport.Exchange) wire.Reply {
				_ = x.WriteBody(make([]byte, test.body))
				if test.entries != nil {
					_ = x.WriteEntries(test.entries)
				}
				return test.reply
			})
			err := test.call(b)
			backendtest.WantNoVerdict(t, name, err)
			if text := fmt.Sprint(err); len(text) > 300 || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
				t.Errorf("the error is not fit to print: %q", text)
			}
		})
	}
}

func BenchmarkPutAndGet(b *testing.B) {
	for _, size := range []int{16 << 10, 4 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			backend, data := borrow(b, 1, start(b, lenderOptions(b, backendtest.NewMemory()))), make([]byte, size)
			b.SetBytes(2 * int64(size))
			for b.Loop() {
				check(b, backend.Put(b.Context(), "blob", backends.Blob{data}))
				check(b, backend.Get(b.Context(), "blob", 0, data))
			}
		})
	}
}
