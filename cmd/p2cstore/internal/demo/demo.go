// Package demo plays the whole story on loopback: store, lose two peers, read,
// corrupt one, audit, repair. It checks every claim before it makes it.
package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	peerCount = 6
	fileSize  = 24 << 20
	// patience bounds each wait for the peers.
	patience = 20 * time.Second
)

// A Step is one part of the story, and what was seen to happen in it.
type Step struct {
	Title   string `json:"title"`
	Outcome string `json:"outcome"`
}

// A Narrator is told of each step, before it with no Outcome, and after it.
type Narrator func(number int, step Step) error

type story struct {
	client  *api.Client
	peers   []*member
	content []byte
	file    api.Ref
}

// Run plays the story in a temporary folder, which it removes.
func Run(ctx context.Context, logger *slog.Logger, narrate Narrator) (err error) {
	dir, err := os.MkdirTemp("", "p2cstore-demo-")
	if err != nil {
		return err
	}
	gateway := &member{home: home.Home(filepath.Join(dir, "gateway")), logger: logger}
	s := &story{content: make([]byte, fileSize)}
	rand.Read(s.content)
	for i := range peerCount {
		s.peers = append(s.peers, &member{home: home.Home(filepath.Join(dir, fmt.Sprint("peer", i+1))), logger: logger})
	}
	defer func() { err = errors.Join(err, gateway.stop(), stopAll(s.peers), os.RemoveAll(dir)) }()
	// With no cache and no background care, only the steps read or mend anything.
	err = gateway.start(ctx, func(settings *node.Settings) {
		settings.SetCode(config.Code{K: 4, M: 2})
		settings.Cache.Size = 0
	})
	if err != nil {
		return err
	}
	return gateway.running.WithClient(ctx, func(client *api.Client) error {
		s.client = client
		return s.play(ctx, narrate)
	})
}

func (s *story) play(ctx context.Context, narrate Narrator) error {
	for i, step := range []struct {
		title string
		act   func(context.Context) (string, error)
	}{
		{"Start a gateway, and invite six peers", s.invite},
		{"Store a file with the code 4+2", s.store},
		{"Kill two peers", s.kill},
		{"Read the file", s.read},
		{"Bring the two peers back", s.revive},
		{"Corrupt one peer's disk", s.corrupt},
		{"Audit", s.catch},
		{"Repair", s.repair},
		{"Audit again, every byte", s.confirm},
		{"Read the file once more", s.read},
	} {
		if err := narrate(i+1, Step{Title: step.title}); err != nil {
			return err
		}
		outcome, err := step.act(ctx)
		if err != nil {
			return fmt.Errorf("the demo failed at %q: %w", step.title, err)
		}
		if err := narrate(i+1, Step{step.title, outcome}); err != nil {
			return err
		}
	}
	return nil
}

func (s *story) invite(ctx context.Context) (string, error) {
	for _, peer := range s.peers {
		ticket, err := s.client.Invite(ctx, api.Invitation{})
		if err != nil {
			return "", err
		}
		if err := peer.lend(ctx, ticket); err != nil {
			return "", err
		}
		peer.name = peer.running.PeerName()
	}
	if _, err := s.client.Peers(ctx); err != nil {
		return "", err
	}
	return "All six lend space, over the loopback network.", s.awaitOnline(ctx)
}

// awaitOnline returns once the gateway sees exactly the running peers online.
func (s *story) awaitOnline(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		status, err := s.client.Status(ctx)
		if err != nil {
			return fmt.Errorf("wait for the peers: %w", err)
		}
		if !slices.ContainsFunc(s.peers, func(peer *member) bool {
			online := slices.ContainsFunc(status.Backends, func(b replica.BackendStatus) bool { return b.Name == peer.name && b.Online })
			return online != (peer.running != nil)
		}) {
			return nil
		}
		select {
		case <-ctx.Done():
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func (s *story) store(ctx context.Context) (string, error) {
	stored, err := s.client.Add(ctx, "demo", "random.bin", api.Upload{Size: fileSize}, bytes.NewReader(s.content))
	if err != nil {
		return "", err
	}
	s.file = api.Ref{Text: stored.SHA256}
	details, err := s.client.Stat(ctx, s.file)
	if err != nil {
		return "", err
	}
	shards, total := map[string]int{}, int64(0)
	for _, segment := range details.Segments {
		for _, layout := range segment.Layouts {
			for _, shard := range layout.Shards {
				shards[shard.Backend]++
				total += shard.Size
			}
		}
	}
	each := len(details.Segments)
	if len(shards) != peerCount || slices.ContainsFunc(s.peers, func(peer *member) bool { return shards[peer.name] != each }) {
		return "", fmt.Errorf("the shards are not spread over the six peers: %v", shards)
	}
	return fmt.Sprintf("%s became %s on each peer, %s in all.", ui.Size(fileSize), ui.Count(each, "shard"), ui.Size(total)), nil
}

func (s *story) kill(ctx context.Context) (string, error) {
	if err := errors.Join(stopAll(s.peers[:2]), s.awaitOnline(ctx)); err != nil {
		return "", err
	}
	return fmt.Sprintf("%s and %s are offline.", s.peers[0].name, s.peers[1].name), nil
}

func (s *story) read(ctx context.Context) (string, error) {
	download, err := s.client.Get(ctx, s.file)
	if err != nil {
		return "", err
	}
	defer download.Close()
	content, err := io.ReadAll(download)
	if err != nil {
		return "", err
	}
	if !bytes.Equal(content, s.content) {
		return "", errors.New("other bytes came back")
	}
	return fmt.Sprintf("All %s came back, identical (SHA-256 %.16s...).", ui.Size(fileSize), s.file.Text), nil
}

func (s *story) revive(ctx context.Context) (string, error) {
	for _, peer := range s.peers[:2] {
		if err := peer.lend(ctx, ""); err != nil {
			return "", err
		}
	}
	return "All six are online.", s.awaitOnline(ctx)
}

func (s *story) victim() *member { return s.peers[2] }

func (s *story) corrupt(context.Context) (string, error) {
	shards, err := s.victim().corrupt()
	return fmt.Sprintf("The bytes of %s on %s are flipped. Nobody is told.", ui.Count(shards, "shard"), s.victim().name), err
}

func (s *story) catch(ctx context.Context) (string, error) {
	report, err := s.client.Audit(ctx, false)
	if err != nil {
		return "", err
	}
	var failed int64
	for _, peer := range s.peers {
		result := resultOf(report, peer)
		if peer == s.victim() {
			failed = result.Failed
		} else if !clean(result) {
			return "", fmt.Errorf("the honest %s did not pass: %+v", peer.name, result)
		}
	}
	if failed == 0 {
		return "", errors.New("the corruption went unnoticed")
	}
	return fmt.Sprintf("%s failed %s; the other five passed all of theirs.", s.victim().name, ui.Count(failed, "check")), nil
}

func resultOf(report api.AuditReport, peer *member) replica.AuditResult {
	for _, result := range report.Backends {
		if result.Name == peer.name {
			return result
		}
	}
	return replica.AuditResult{}
}

func clean(result replica.AuditResult) bool {
	return result.Passed > 0 && result.Failed == 0 && result.Offline == 0
}

func (s *story) repair(ctx context.Context) (string, error) {
	report, err := s.client.Repair(ctx)
	if err != nil {
		return "", err
	}
	if report.Rebuilt == 0 || report.Segments.Degraded+report.Segments.Lost > 0 {
		return "", fmt.Errorf("not everything was rebuilt: %+v", report)
	}
	return fmt.Sprintf("Rebuilt %s from the other peers; every segment is healthy.", ui.Count(report.Rebuilt, "shard")), nil
}

func (s *story) confirm(ctx context.Context) (string, error) {
	report, err := s.client.Audit(ctx, true)
	if err != nil {
		return "", err
	}
	for _, peer := range s.peers {
		if result := resultOf(report, peer); !clean(result) {
			return "", fmt.Errorf("%s did not pass: %+v", peer.name, result)
		}
	}
	return "All six peers pass.", nil
}
