package transfer

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

// A spool is a stream's copy on disk, under a key that only this process has.
type spool struct {
	file  *os.File
	block cipher.Block
	digest
}

// keystream starts at the beginning. Each spool has a key of its own.
func (s *spool) keystream() cipher.Stream {
	return cipher.NewCTR(s.block, make([]byte, aes.BlockSize))
}

func (s *spool) open() io.ReadCloser {
	return io.NopCloser(cipher.StreamReader{S: s.keystream(), R: io.NewSectionReader(s.file, 0, math.MaxInt64)})
}

// Spool reads a stream to its end, into an encrypted file in dir, so that its
// hash is known before it is sent. The caller calls Close.
func (s *Source) Spool(ctx context.Context, console *ui.Console, dir string) error {
	key := make([]byte, 32)
	rand.Read(key)
	block, err := aes.NewCipher(key)
	if err != nil {
		return err
	}
	stream, err := s.open(ctx, console.In)
	if err != nil {
		return err
	}
	defer stream.Close()
	file, err := os.CreateTemp(dir, ".stream-*")
	if err != nil {
		return err
	}
	_ = os.Remove(file.Name()) // Where an open file can be removed, not even a crash leaves it.
	s.spool = &spool{file: file, block: block}
	progress := console.Progress(-1)
	defer progress.Hide(nil)
	progress.Label("reading")
	s.spool.digest, err = measure(ctx, io.TeeReader(stream, cipher.StreamWriter{S: s.spool.keystream(), W: file}), progress)
	if err != nil {
		return fmt.Errorf("buffer it in %s: %w; a named stream goes to a running gateway with no buffer", dir, bare(err))
	}
	s.Size = s.spool.size
	return nil
}

// Close removes the source's spool, if it has one.
func (s *Source) Close() {
	if s.spool != nil {
		_ = s.spool.file.Close()
		_ = os.Remove(s.spool.file.Name())
	}
}
