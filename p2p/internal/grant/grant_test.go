package grant

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

func blob(n int) string { return fmt.Sprintf("%032x/data/00/%032x", 1, n) }

func marker() string { return fmt.Sprintf("%032x/marker/%032x", 2, 3) }

func from(record []byte) ReadFunc {
	return func(offset int64, dst []byte) error {
		_, err := bytes.NewReader(record).ReadAt(dst, offset)
		return err
	}
}

func TestRecordGrantsExactlyItsShards(t *testing.T) {
	for count := range 20 {
		var shards []Shard
		for i := range count {
			shards = append(shards, Shard{Blob: blob(i)})
		}
		encoded := bytes.Join(Encode([32]byte{7}, shards, []byte("manifest")), nil)
		record, err := Open(from(encoded))
		if err != nil || record.Stamp != [32]byte{7} || string(encoded[record.ManifestOffset:][:record.ManifestSize]) != "manifest" {
			t.Fatalf("got %+v, %v", record, err)
		}
		for i := range 25 {
			lent, err := record.Grants(Shard{Blob: blob(i)})
			proxied, _ := record.Grants(Shard{marker(), blob(i)})
			if err != nil || lent != (i < count) || proxied {
				t.Fatalf("shard %d of %d: lent %v, proxied %v, %v", i, count, lent, proxied, err)
			}
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(bytes.Join(Encode([32]byte{}, []Shard{{Blob: blob(1)}, {Blob: blob(2)}}, []byte("m")), nil))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		record, err := Open(from(encoded))
		if err != nil {
			return
		}
		shard := Shard{Blob: blob(1)}
		if granted, _ := record.Grants(shard); record.ManifestSize > MaxManifest || granted && !bytes.Contains(encoded, shard.entry()) {
			t.Fatalf("%+v goes beyond its bytes or its limit", record)
		}
	})
}

func FuzzRequest(f *testing.F) {
	for _, name := range []string{blob(1), marker() + " " + blob(1), marker(), " " + blob(1), "links/00", blob(1) + "\n"} {
		for _, size := range []int64{0, 1, MaxRead + 1} {
			var frame bytes.Buffer
			_ = wire.WriteFrame(&frame, wire.FrameRequest, wire.Encode(wire.Request{Op: OpShard, Secret: make([]byte, 64), Name: name, Size: size}))
			f.Add(frame.Bytes())
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		request, err := wire.ReadRequest(bytes.NewReader(frame))
		if err != nil {
			return
		}
		r, err := Parse(request)
		if err == nil && request.Op == OpShard && (r.Shard.String() != request.Name || len(r.Shard.Blob) != len(blob(1)) ||
			!strings.Contains(r.Shard.Blob, "/data/") || r.Size < 1 || r.Size > MaxRead) {
			t.Fatalf("accepted %+v", r)
		}
	})
}

func TestOneAddressCannotTakeAllCallsOrRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limits := NewLimits()
		visitor := func(address string) *Visitor { return limits.Visitor(netip.MustParseAddr(address)) }
		nothing := func() error { return nil }
		ctx, release := context.WithCancel(t.Context())
		defer release()
		for range maxCallsPerAddress {
			go visitor("2001:db8::1").Call(ctx, func() error { <-ctx.Done(); return nil }) //nolint:errcheck // It only holds a place.
		}
		synctest.Wait()
		if near, far := visitor("2001:db8::2").Call(ctx, nothing), visitor("192.0.2.1").Call(ctx, nothing); !errors.Is(near, ErrBusy) || far != nil {
			t.Errorf("the same network got %v, and another %v", near, far)
		}
		visitor("192.0.2.2").rate.ReserveN(time.Now(), requestBurst)
		visitor("192.0.2.2").rate.ReserveN(time.Now(), 2*requestsPerSecond)
		if err := visitor("192.0.2.2").Call(ctx, nothing); !errors.Is(err, ErrBusy) {
			t.Errorf("past the rate, got %v", err)
		}
	})
}
