package etag

import (
	"bytes"
	"crypto/md5"
	"math/rand/v2"
	"sync"
	"testing"
)

func TestManyBodiesAtOnceGetTheirOwnSums(t *testing.T) {
	var hashers Hashers
	defer hashers.Close()
	data := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	var bodies sync.WaitGroup
	for seed := range uint64(2 * lanes) {
		bodies.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for round := range 6 {
				body := data[random.IntN(1000):][:random.IntN(len(data)-1000)]
				hasher, release := hashers.Get(-1)
				for rest := body; len(rest) > 0; {
					n, _ := hasher.Write(rest[:min(len(rest), 1+random.IntN(70_000))])
					rest = rest[n:]
				}
				// Every third body breaks off, and must leave nothing for the next.
				if want := md5.Sum(body); round%3 != 0 && !bytes.Equal(hasher.Sum(nil), want[:]) {
					t.Errorf("seed %d, round %d: the sum is wrong", seed, round)
				}
				release()
			}
		})
	}
	bodies.Wait()
}

func TestBodiesThatWereGivenUpDoNotHoldUpTheNext(t *testing.T) {
	var hashers Hashers
	defer hashers.Close()
	body := bytes.Repeat([]byte("a body"), 100)
	for givenUp := range 8 {
		for range givenUp {
			_, release := hashers.Get(-1)
			release()
		}
		h, release := hashers.Get(-1)
		h.Write(body[:1])
		h.Write(body[1:])
		if got, want := h.Sum(nil), md5.Sum(body); !bytes.Equal(got, want[:]) {
			t.Errorf("after %d: %x, want %x", givenUp, got, want)
		}
		release()
	}
}
