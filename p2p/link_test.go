package p2p

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func shardName(n int) string { return fmt.Sprintf("%032x/data/00/%032x", 1, n) }

func newLinkReader(t *testing.T, owner byte, token [32]byte, host Peer) *LinkReader {
	t.Helper()
	guest := must(NewLinkReader(ownerKey(owner).Public().(ed25519.PublicKey), token))
	t.Cleanup(func() { check(t, guest.Close()) })
	var addrs []string
	for _, addr := range host.Addrs {
		addrs = append(addrs, addr[:len(addr)-len("/p2p/"+host.ID)])
	}
	must(guest.Meet(host.ID, addrs))
	return guest
}

func TestGuestGetsWhatIsGrantedAndNothingElse(t *testing.T) {
	ctx, cloud, marker := t.Context(), backendtest.NewMemory(), fmt.Sprintf("%032x/marker/%032x", 2, 3)
	lender, gateway := start(t, lenderOptions(t, backendtest.NewMemory())), start(t, gatewayOptions(t, 1))
	lender.ServeLinks(backendtest.NewMemory(), cloud)
	links, host := gateway.ServeLinks(), join(t, gateway, lender)
	data := backendtest.Bytes(1, linkPiece+100)
	for _, name := range []string{shardName(1), shardName(2), marker, "notes"} {
		check(t, gateway.Backend(host).Put(ctx, name, backends.Blob{data}))
		check(t, cloud.Put(ctx, name, backends.Blob{data}))
	}
	if !must(links.Proxies(ctx, host, marker)) || must(links.Proxies(ctx, host, marker[:len(marker)-1]+"f")) ||
		must(links.Proxies(ctx, gateway.Self(), marker)) {
		t.Error("a proxy is not told by its marker")
	}
	stranger := start(t, gatewayOptions(t, 2))
	check(t, stranger.AddPeer(Peer{ID: host.ID, Addrs: host.Addrs}))
	if proxies, _ := stranger.ServeLinks().Proxies(ctx, host, marker); proxies {
		t.Error("it proxies for an owner that it does not trust")
	}

	lent, proxied, other := SharedShard{Blob: shardName(1)}, SharedShard{Marker: marker, Blob: shardName(2)}, SharedShard{Marker: marker, Blob: "notes"}
	grant := Grant{Token: [32]byte{1}, Manifest: []byte("old")}
	check(t, links.Grant(ctx, host, grant))
	grant.Stamp, grant.Manifest, grant.Shards = [32]byte{1}, []byte("new"), []SharedShard{lent, proxied, other}
	check(t, links.Grant(ctx, host, grant))

	guest, got := newLinkReader(t, 1, grant.Token, host), make([]byte, len(data)-10)
	if manifest := must(guest.Manifest(ctx, host.ID)); string(manifest) != "new" {
		t.Errorf("the manifest is %q", manifest)
	}
	for _, shard := range []SharedShard{lent, proxied} {
		clear(got)
		if err := guest.Get(ctx, host.ID, shard, 10, got); err != nil || !bytes.Equal(got, data[10:]) {
			t.Errorf("%v: wrong bytes, or %v", shard, err)
		}
	}
	wantMessage(t, guest.Get(ctx, host.ID, SharedShard{Blob: proxied.Blob}, 0, got), "does not grant")
	wantMessage(t, guest.Get(ctx, host.ID, SharedShard{Marker: marker, Blob: lent.Blob}, 0, got), "does not grant")
	wantMessage(t, guest.Get(ctx, host.ID, other, 0, got), "bad blob name")

	wrongOwner, wrongToken := newLinkReader(t, 2, grant.Token, host).Ping(ctx, host.ID), newLinkReader(t, 1, [32]byte{2}, host).Ping(ctx, host.ID)
	check(t, lender.Remove(gateway.Self(), false))
	if err := guest.Get(ctx, host.ID, lent, 0, got); !errors.Is(err, ErrNotShared) {
		t.Errorf("a removed owner's link gave %v", err)
	}
	join(t, lender, gateway)
	check(t, links.Revoke(ctx, host, grant.Token))
	for i, err := range []error{wrongOwner, wrongToken, guest.Get(ctx, host.ID, lent, 0, got), guest.Get(ctx, host.ID, proxied, 0, got)} {
		if !errors.Is(err, ErrNotShared) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

func TestAStrangerAtAPeersAddressDoesNotEndALink(t *testing.T) {
	lender, gateway := start(t, lenderOptions(t, backendtest.NewMemory())), start(t, gatewayOptions(t, 1))
	lender.ServeLinks()
	host := join(t, gateway, lender)
	host.ID = gateway.Self().ID
	wantMessage(t, newLinkReader(t, 1, [32]byte{1}, host).Ping(t.Context(), host.ID), "another node")
}
