package demo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/safe"
)

// A member is a node with a home of its own, which can be stopped and started.
type member struct {
	home    home.Home
	logger  *slog.Logger
	running *node.Node
	// name is what the gateway calls it.
	name string
}

func (m *member) start(ctx context.Context, adjust func(*node.Settings)) error {
	if err := m.home.Create(); err != nil {
		return err
	}
	if _, err := m.home.Found(safe.NewRecoveryKey(), home.Generated); err != nil {
		return err
	}
	settings, err := node.LoadSettings(m.home, "")
	if err != nil {
		return err
	}
	settings.P2P = "127.0.0.1:0"
	adjust(&settings)
	m.running, err = node.Open(ctx, settings, m.logger)
	return err
}

func (m *member) lend(ctx context.Context, ticket string) error {
	return m.start(ctx, func(s *node.Settings) { s.LendOnly, s.Lend, s.Join = true, 1<<30, ticket })
}

func (m *member) stop() error {
	if m.running == nil {
		return nil
	}
	defer func() { m.running = nil }()
	return m.running.Close()
}

// corrupt inverts every byte of the member's shards, and returns their number.
func (m *member) corrupt() (shards int, err error) {
	err = filepath.WalkDir(m.home.LentDir(), func(path string, entry fs.DirEntry, err error) error {
		inside, _ := filepath.Rel(m.home.LentDir(), path)
		if err != nil || entry.IsDir() || !slices.Contains(strings.Split(filepath.ToSlash(inside), "/"), "data") {
			return err
		}
		content, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		for i := range content {
			content[i] ^= 0xff
		}
		shards++
		return os.WriteFile(path, content, 0o600)
	})
	if err == nil && shards == 0 {
		err = fmt.Errorf("%s holds no shard", m.name)
	}
	return shards, err
}

func stopAll(members []*member) (err error) {
	for _, m := range members {
		err = errors.Join(err, m.stop())
	}
	return err
}
