package backends

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
)

// Check puts, reads, lists and deletes a test blob of that name.
func Check(ctx context.Context, b Backend, name string) error {
	sent := make([]byte, 64<<10)
	_, _ = rand.Read(sent)
	if err := b.Put(ctx, name, Blob{sent}); err != nil {
		return fmt.Errorf("writing a test blob: %w", err)
	}
	err := checkStored(ctx, b, name, sent)
	if deleteErr := b.Delete(ctx, name); deleteErr != nil {
		err = errors.Join(err, fmt.Errorf("deleting the test blob: %w", deleteErr))
	}
	return err
}

func checkStored(ctx context.Context, b Backend, name string, sent []byte) error {
	const offset = 1000
	got := make([]byte, len(sent)-offset)
	if err := b.Get(ctx, name, offset, got); err != nil {
		return fmt.Errorf("reading the test blob: %w", err)
	}
	if !bytes.Equal(got, sent[offset:]) {
		return errors.New("the backend returned other bytes than it was given")
	}
	listed := false
	err := b.List(ctx, name, func(info Info) error {
		listed = listed || info == Info{Name: name, Size: int64(len(sent))}
		return nil
	})
	if err == nil && !listed {
		err = errors.New("the backend does not list a blob that it holds")
	}
	return err
}
