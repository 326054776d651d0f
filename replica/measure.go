package replica

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica/internal/trial"
)

// placementDraws is how many placements stand for a policy's lottery.
const placementDraws = 1024

// A Measurement is how fast the backends are, and what a policy asks of each.
type Measurement struct {
	Backends     []BackendSpeed `json:"backends"`
	Plan         Plan           `json:"plan"`
	BytesWritten int64          `json:"bytes_written"`
	BytesRead    int64          `json:"bytes_read"`
}

// A BackendSpeed is one backend's part of a Measurement.
type BackendSpeed struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
	// Problem is why the figures are missing, if they are.
	Problem         string  `json:"problem"`
	SmallPutSeconds float64 `json:"small_put_seconds"`
	SmallGetSeconds float64 `json:"small_get_seconds"`
	Alone           Rates   `json:"alone"`
	Together        Rates   `json:"together"` // while all the others are as busy
	// The bytes that it takes and gives for each byte of an object.
	PutShare float64 `json:"put_share"`
	GetShare float64 `json:"get_share"`
}

// Rates are in bytes a second.
type Rates struct {
	Put float64 `json:"put_bytes_per_second"`
	Get float64 `json:"get_bytes_per_second"`
}

// A measured backend is one in a running Measure.
type measured struct {
	*backendView
	trial *trial.Trial
	speed BackendSpeed
}

// Measure times each backend alone and then all at once, with up to size bytes
// each way in each of the two. It removes its blobs, also when ctx ends, and
// changes no backend's standing. Only one may run at a time.
func (s *Store) Measure(ctx context.Context, policyName string, size int64) (Measurement, error) {
	s.ProbePatiently(ctx)
	v, noise := s.view(), make([]byte, trial.NoiseSize)
	_, _ = rand.Read(noise) // It cannot fail.
	var all, working []*measured
	for _, m := range slices.Concat(v.backends, v.strays) {
		if m.Service == Drained {
			continue
		}
		b := &measured{backendView: m, speed: BackendSpeed{Name: m.Name, Kind: m.Kind}}
		if all = append(all, b); !m.online() {
			b.speed.Problem = fmt.Sprint("offline: ", m.problem)
			continue
		}
		b.trial = trial.New(m.backend.Driver, s.owner.String()+"/check/bench-", noise)
		if b.note(b.alone(ctx, size)); b.speed.Problem == "" {
			working = append(working, b)
		}
	}
	if len(working) > 1 {
		measureTogether(ctx, working, size)
	}
	policy, _ := s.policy(policyName)
	v.shareOut(policy, slices.DeleteFunc(working, func(b *measured) bool { return b.speed.Problem != "" }))
	result := Measurement{Plan: s.Explain(policyName, 0)}
	for _, b := range all {
		if result.Backends = append(result.Backends, b.speed); b.trial != nil {
			written, read := b.trial.Moved()
			result.BytesWritten, result.BytesRead = result.BytesWritten+written, result.BytesRead+read
		}
	}
	return result, ctx.Err()
}

// note keeps the first problem, and drops the figures.
func (b *measured) note(err error) {
	if err != nil {
		b.speed = BackendSpeed{Name: b.Name, Kind: b.Kind, Problem: cmp.Or(b.speed.Problem, err.Error())}
	}
}

func (b *measured) alone(ctx context.Context, size int64) (err error) {
	if err := cmp.Or(ctx.Err(), b.trial.ClearLeftovers(ctx), b.backend.checkRoom(ctx, size)); err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, b.trial.Clear(ctx)) }()
	put, get, err := b.trial.Latency(ctx)
	if err != nil {
		return err
	}
	b.speed.SmallPutSeconds, b.speed.SmallGetSeconds = put.Seconds(), get.Seconds()
	if b.speed.Alone.Put, err = b.trial.PutRate(ctx, size, 1); err == nil {
		b.speed.Alone.Get, err = b.trial.GetRate(ctx, 1)
	}
	b.speed.Together = b.speed.Alone
	return err
}

func measureTogether(ctx context.Context, working []*measured, size int64) {
	for _, step := range []func(*measured) error{
		func(b *measured) (err error) {
			b.speed.Together.Put, err = b.trial.PutRate(ctx, size, len(working))
			return err
		},
		func(b *measured) (err error) {
			if b.speed.Problem == "" {
				b.speed.Together.Get, err = b.trial.GetRate(ctx, len(working))
			}
			return err
		},
		func(b *measured) error { return b.trial.Clear(ctx) },
	} {
		parallel.Each(working, func(_ int, b *measured) { b.note(step(b)) })
	}
}

// shareOut places many segments on paper, to see what falls to each backend.
func (v *view) shareOut(policy Policy, working []*measured) {
	speeds := map[ID]*BackendSpeed{}
	for _, b := range working {
		speeds[b.ID] = &b.speed
	}
	for range placementDraws {
		p := v.place(policy, func(m *backendView) bool { return speeds[m.ID] != nil })
		if !p.writable() || len(p.layouts) == 0 {
			continue
		}
		for _, layout := range p.layouts {
			v.dataFirst(layout)
			for _, shard := range layout.Shards {
				speeds[shard.Backend].PutShare += 1 / float64(layout.Code.K*placementDraws)
			}
		}
		read := v.byPreference(Segment{Layouts: p.layouts})[0]
		for _, shard := range read.Shards[:read.Code.K] {
			speeds[shard.Backend].GetShare += 1 / float64(read.Code.K*placementDraws)
		}
	}
}
