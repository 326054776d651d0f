package p2p

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/p2cstore/p2cstore/internal/backendtest"
)

// This file is version 1 of the protocol: a caller written from docs/protocol.md, with its
// numbers spelled out and none of our code. Every later release must pass it as it is.

type fields1 map[int]any

type caller1 struct {
	*testing.T
	host        host.Host
	lender      peer.ID
	certificate fields1
}

type answer1 struct {
	data    []byte
	entries [][]any
	reply   struct {
		Status      int `cbor:"1,keyasint"`
		Certificate struct {
			Owner     []byte `cbor:"1,keyasint"`
			Signature []byte `cbor:"2,keyasint"`
		} `cbor:"2,keyasint"`
		Size int64 `cbor:"5,keyasint"`
		Card struct {
			Addresses []string `cbor:"1,keyasint"`
			Lends     bool     `cbor:"2,keyasint"`
		} `cbor:"6,keyasint"`
	}
}

func (c caller1) call(status int, request fields1, body []byte) (a answer1) {
	c.Helper()
	stream := must(c.host.NewStream(c.Context(), c.lender, "/p2cstore/store/1"))
	defer stream.Close()
	send := func(kind byte, payload []byte) {
		must(stream.Write(append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(payload))), payload...)))
	}
	sendBody := func() {
		for piece := range slices.Chunk(body, 65536) {
			send(3, piece)
		}
	}
	request[2], request[999] = c.certificate, "a field of the future"
	if send(1, must(cbor.Marshal(request))); len(body) <= 65536 {
		sendBody()
	}
	for {
		header := make([]byte, 5)
		must(io.ReadFull(stream, header))
		payload := make([]byte, binary.BigEndian.Uint32(header[1:]))
		must(io.ReadFull(stream, payload))
		switch header[0] {
		case 2:
			if check(c, cbor.Unmarshal(payload, &a.reply)); a.reply.Status != status {
				c.Fatalf("operation %v: got status %d, want %d", request[1], a.reply.Status, status)
			}
			return a
		case 3:
			a.data = append(a.data, payload...)
		case 4:
			var entries [][]any
			check(c, cbor.Unmarshal(payload, &entries))
			a.entries = append(a.entries, entries...)
		case 5:
			sendBody()
		case 6, 7:
		default:
			c.Fatalf("a frame of kind %d", header[0])
		}
	}
}

// dial1 returns the ticket's secret.
func dial1(t *testing.T, ticket string, owner ed25519.PrivateKey) (caller1, []byte) {
	raw := must(base32.StdEncoding.WithPadding(base32.NoPadding).DecodeString(strings.ToUpper(strings.TrimPrefix(ticket, "p2c1"))))
	if sum := sha256.Sum256(append([]byte("p2c1"), raw[:len(raw)-4]...)); !bytes.Equal(sum[:4], raw[len(raw)-4:]) || !bytes.Equal(raw[56:61], []byte{4, 127, 0, 0, 1}) {
		t.Fatalf("the ticket is %x", raw)
	}
	c := caller1{T: t, lender: must(peer.IDFromPublicKey(must(crypto.UnmarshalEd25519PublicKey(raw[:32]))))}
	c.host = must(libp2p.New(libp2p.NoListenAddrs, libp2p.Transport(tcp.NewTCPTransport), libp2p.DisableRelay(), libp2p.DisableMetrics()))
	t.Cleanup(func() { check(t, c.host.Close()) })
	address := multiaddr.StringCast(fmt.Sprint("/ip4/127.0.0.1/tcp/", binary.BigEndian.Uint16(raw[61:])))
	check(t, c.host.Connect(t.Context(), peer.AddrInfo{ID: c.lender, Addrs: []multiaddr.Multiaddr{address}}))
	c.certificate = fields1{1: []byte(owner.Public().(ed25519.PublicKey)), 2: ed25519.Sign(owner, []byte("p2cstore node certificate v1\x00"+string(c.host.ID())))}
	return c, raw[32:48]
}

func TestACallerOfVersion1IsServed(t *testing.T) {
	store, owner := backendtest.NewMemory(), ownerKey(1)
	c, secret := dial1(t, must(start(t, lenderOptions(t, store)).Invite(0)), owner)
	c.call(6, fields1{1: 5, 3: "a/small"}, nil)
	for _, request := range []fields1{{1: 2, 7: secret}, {1: 1}} {
		met := c.call(1, request, nil).reply
		if !met.Card.Lends || len(met.Card.Addresses) == 0 ||
			!ed25519.Verify(met.Certificate.Owner, []byte("p2cstore node certificate v1\x00"+string(c.lender)), met.Certificate.Signature) {
			t.Fatalf("the lender introduces itself as %+v", met)
		}
	}

	// A shard of 100 bytes has one leaf hash and one group hash behind it.
	small, large := backendtest.Bytes(1, 164), backendtest.Bytes(2, 200_000)
	c.call(1, fields1{1: 3, 3: "a/small", 5: len(small)}, small)
	c.call(1, fields1{1: 3, 3: "b/large", 5: len(large)}, large)
	folder := sha256.Sum256(fmt.Appendf(nil, "%x", []byte(owner.Public().(ed25519.PublicKey))))
	backendtest.WantBlob(t, store, fmt.Sprintf("%x/a/small", folder[:16]), small)
	if got := c.call(1, fields1{1: 4, 3: "b/large", 4: 10, 5: 150_000}, nil).data; !bytes.Equal(got, large[10:150_010]) {
		t.Errorf("a get gave %d other bytes", len(got))
	}
	if size, room := c.call(1, fields1{1: 5, 3: "b/large"}, nil).reply.Size, c.call(1, fields1{1: 8}, nil).reply.Size; size != 200_000 || room <= 0 {
		t.Errorf("the size is %d, and the room %d", size, room)
	}
	if listed := fmt.Sprint(c.call(1, fields1{1: 6, 3: "a/"}, nil).entries); listed != "[[a/small 164]]" {
		t.Errorf("the listing is %s", listed)
	}
	challenge := []byte("\x01" + "\x00\x00\x00\x64\x00\x00\x07a/small" + "\x00\x00\x00\x64\x00\x00\x06a/none")
	if proof := c.call(1, fields1{1: 9, 5: len(challenge)}, challenge).data; !bytes.Equal(proof, slices.Concat([]byte{0}, small, []byte{1})) {
		t.Errorf("the proof is %x", proof)
	}

	var bill struct {
		Length *int `cbor:"length"`
	}
	empty := must(cbor.Marshal(map[string]int{"have": 0}))
	if check(t, cbor.Unmarshal(c.call(1, fields1{1: 48, 5: len(empty)}, empty).data, &bill)); bill.Length == nil || *bill.Length != 0 {
		t.Errorf("the ledger's length is %v", bill.Length)
	}

	c.call(4, fields1{1: 4, 3: "a/small", 4: 160, 5: 5}, nil)
	c.call(8, fields1{1: 5, 3: "../a"}, nil)
	c.call(9, fields1{1: 60000}, nil)
	c.call(1, fields1{1: 7, 3: "a/small"}, nil)
	c.call(1, fields1{1: 7, 3: "a/small"}, nil)
	c.call(3, fields1{1: 5, 3: "a/small"}, nil)
}
