package p2p

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

func TestLenderIsUsableAsSoonAsAnnounced(t *testing.T) {
	for _, flow := range []string{"gateway invites", "lender invites", "lender only dials"} {
		t.Run(flow, func(t *testing.T) {
			announced, stored := make(chan Peer, 1), make(chan error, 1)
			options := gatewayOptions(t, 1)
			options.OnLender = func(p Peer, b backends.Backend) {
				announced <- p
				stored <- b.Put(t.Context(), "blob", backends.Blob{[]byte("hello")})
			}
			lending := lenderOptions(t, backendtest.NewMemory())
			lending.OnLender = func(p Peer, _ backends.Backend) { t.Errorf("%s lends nothing, but was announced", p.Name) }
			if flow == "lender only dials" {
				lending.Listen = ""
			}
			gateway, lender := start(t, options), start(t, lending)
			if flow == "lender invites" {
				join(t, gateway, lender)
			} else {
				join(t, lender, gateway)
			}
			check(t, <-stored)
			if p := <-announced; !reflect.DeepEqual(p, lender.Self()) {
				t.Errorf("announced %+v, want %+v", p, lender.Self())
			}
			backendtest.WantBlob(t, gateway.Backend(lender.Self()), "blob", []byte("hello"))
			want := []PeerStatus{{Peer: gateway.Self(), Online: true, Path: "lan"}}
			if got := lender.CheckPeers(t.Context()); !reflect.DeepEqual(got, want) {
				t.Errorf("the lender's peers are %+v, want %+v", got, want)
			}
			_, err := lender.Backend(gateway.Self()).Stat(t.Context(), "blob")
			wantMessage(t, err, "not lending")
		})
	}
}

func TestTicketHasOneUser(t *testing.T) {
	inviter := start(t, gatewayOptions(t, 1))
	text := must(inviter.Invite(0))
	var admitted atomic.Int32
	var joins sync.WaitGroup
	for owner := range byte(4) {
		joiner := start(t, gatewayOptions(t, 10+owner))
		joins.Go(func() {
			if _, err := joiner.Join(t.Context(), text); err == nil {
				admitted.Add(1)
			} else {
				backendtest.WantError(t, "Join", err, backends.ErrRefused)
				wantMessage(t, err, "already used by someone else")
				if len(joiner.Peers())+len(joiner.snapshot().Owners) > 0 {
					t.Error("a refused join left trust behind")
				}
			}
		})
	}
	joins.Wait()
	if admitted.Load() != 1 || len(inviter.Peers()) != 1 {
		t.Errorf("%d joined and the inviter has %d peers, want one", admitted.Load(), len(inviter.Peers()))
	}
}

func TestTicketOutlivesRestarts(t *testing.T) {
	inviting, joining := gatewayOptions(t, 1), gatewayOptions(t, 2)
	check(t, start(t, inviting).Close())
	// As `invite` does when no gateway is running.
	command := start(t, Options{Dir: inviting.Dir, Owner: inviting.Owner})
	text := must(command.Invite(0))
	check(t, command.Close())

	inviter, joiner := start(t, inviting), start(t, joining)
	first := must(joiner.Join(t.Context(), text))
	check(t, inviter.Close())
	check(t, joiner.Close())
	again, err := start(t, joining).Join(t.Context(), strings.ToUpper(text))
	if err != nil || !reflect.DeepEqual(again, first) {
		t.Errorf("joining again with the inviter down = %+v, %v; want %+v", again, err, first)
	}
}

func TestLostReplyDoesNotBurnTicket(t *testing.T) {
	inviter, joiner := start(t, lenderOptions(t, backendtest.NewMemory())), start(t, gatewayOptions(t, 1))
	text := must(inviter.Invite(0))
	decoded := must(ticket.Decode(text))
	must(joiner.meet(t.Context(), inviter.host.ID(), wire.Request{Op: wire.OpJoin, Secret: decoded.Secret[:]}, transport.Addresses(decoded.Endpoints...)))
	check(t, inviter.update(func(s *state) error {
		used := s.Invites[fingerprint(decoded.Secret[:])]
		used.Expires = time.Now().Add(-2 * expiredMemory)
		s.Invites[fingerprint(decoded.Secret[:])] = used
		return nil
	}))
	must(inviter.Invite(0)) // It forgets old tickets, but not used ones.
	backendtest.Put(t, joiner.Backend(must(joiner.Join(t.Context(), text))), "blob", nil)
}

func TestBadTickets(t *testing.T) {
	inviter, joiner := start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 2))
	good := must(inviter.Invite(0))
	unknown := must(ticket.Decode(good))
	if left := time.Until(unknown.Expires).Round(time.Hour); left != 24*time.Hour {
		t.Errorf("a ticket is valid for %v", left)
	}
	unknown.Secret[0]++
	for _, test := range []struct {
		text, message string
		want          error
	}{
		{must(inviter.Invite(time.Nanosecond)), "expired", backends.ErrRefused},
		{unknown.Encode(), "does not know this ticket", backends.ErrRefused},
		{good[:len(good)-3], "cut short", ErrBadTicket},
		{"hello", "not a ticket", ErrBadTicket},
		{must(joiner.Invite(0)), "this node made it", ErrBadTicket},
	} {
		_, err := joiner.Join(t.Context(), test.text)
		backendtest.WantError(t, test.message, err, test.want)
		wantMessage(t, err, test.message)
	}
	if peers := inviter.Peers(); len(peers) > 0 {
		t.Errorf("admitted %+v", peers)
	}
	_, err := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(3)}).Invite(0)
	wantMessage(t, err, "--p2p")
}

func TestTicketIsNotSpentUnlessSaved(t *testing.T) {
	inviter, joiner := start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 2))
	text := must(inviter.Invite(0))
	obstacle := filepath.Join(inviter.dir, stateFile)
	check(t, errors.Join(os.Remove(obstacle), os.Mkdir(obstacle, 0o700)))
	if _, err := joiner.Join(t.Context(), text); err == nil || strings.Contains(err.Error(), inviter.dir) {
		t.Errorf("Join = %v; want a failure that does not name the inviter's folder", err)
	}
	check(t, os.Remove(obstacle))
	must(start(t, gatewayOptions(t, 3)).Join(t.Context(), text))
}
