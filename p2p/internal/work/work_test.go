package work

import (
	"context"
	"errors"
	"testing"
)

// The nonce is part of version 1: other releases must find the same.
func TestProofIsFixedAndBelongsToOneOwner(t *testing.T) {
	nonce, err := Solve(t.Context(), []byte("owner"), 3, 0)
	if err != nil || nonce != 6 || Bits([]byte("other"), nonce) >= 3 {
		t.Errorf("got %d, %v", nonce, err)
	}
}

func TestSolvingCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Solve(ctx, []byte("owner"), MaxBits, 0); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
