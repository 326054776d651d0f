package p2p

import (
	"bytes"
	"errors"
	"testing"

	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// FuzzStranger sends a running lender any request, with a valid certificate of
// an owner whom it does not know.
func FuzzStranger(f *testing.F) {
	lender, stranger := start(f, lenderOptions(f, backendtest.NewMemory())), start(f, Options{Dir: f.TempDir(), Owner: ownerKey(1)})
	for _, op := range []wire.Op{wire.OpHello, wire.OpJoin, wire.OpPut, wire.OpList, wire.OpIntroduce, wire.OpRecall, wire.OpPunch, wire.OpLocate} {
		f.Add(wire.Encode(wire.Request{Op: op, Name: "a", Secret: []byte{1}, Nonce: 1, Node: []byte{0, 1, 2}, Card: wire.Card{Lends: true, Alias: "a"}}))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		request, err := wire.ReadMessage[wire.Request](bytes.NewReader(payload), wire.Frame{Size: len(payload)})
		if err != nil || request.Offset < 0 || request.Size < 0 || len(payload) > 4<<10 {
			return
		}
		request.Certificate = stranger.certificate
		answer, err := stranger.host.Do(t.Context(), transport.Call{Peer: lender.host.ID(), Addrs: lender.addrs, Request: request})
		if _, answered := errors.AsType[*wire.Failure](err); !answered && (err != nil || request.Op != wire.OpLocate || len(answer.Card.Addrs) > 0) {
			t.Errorf("got %+v, %v", answer, err)
		}
		if s := lender.snapshot(); len(s.Peers)+len(s.Owners)+len(s.Barter) > 0 {
			t.Errorf("a stranger has changed the state to %+v", s)
		}
	})
}
