package replica

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	// A link is timed with ever larger blobs, until one takes a second or shows that it is fast enough.
	firstTimed, lastTimed = 16 << 10, 16 << 20
	timedGrowth           = 8
	timingLimit           = 20 * time.Second

	// A link that is too slow may only have been busy, and is timed again sooner.
	retimeSlow, retimeFast = 10 * time.Minute, 24 * time.Hour
)

// A Bandwidth is how fast a backend was when it was last timed.
type Bandwidth struct {
	BytesPerSecond int64 // the slower way
	Timed          time.Time
}

// fastEnough passes a link that has not been timed.
func (p Policy) fastEnough(m *backendView) bool {
	return m.Bandwidth.Timed.IsZero() || m.Bandwidth.BytesPerSecond >= p.MinBandwidth
}

// among narrows a choice of backends to those that are fast enough.
func (p Policy) among(usable func(*backendView) bool) func(*backendView) bool {
	return func(m *backendView) bool { return p.fastEnough(m) && usable(m) }
}

// tooSlow says why backends that a policy names get none of its shards.
func (v *view) tooSlow(policy Policy) []string {
	reasons := []string{}
	for _, m := range v.backends {
		named := slices.ContainsFunc(policy.Place, func(p Place) bool { return m.matches(cmp.Or(p.On, anyBackend)) })
		if named && !m.leaving && !policy.fastEnough(m) {
			reasons = append(reasons, fmt.Sprintf("backend %q moves %d bytes a second, and min_bandwidth is %d", m.Name, m.Bandwidth.BytesPerSecond, policy.MinBandwidth))
		}
	}
	return reasons
}

// A Timing says which links TimeLinks times.
type Timing int

// Each includes those before it.
const (
	TimeNew  Timing = iota // that were never timed
	TimeDue                // whose figure is old
	TimeSlow               // that are too slow for a policy
)

// TimeBandwidth measures the links that a policy's MinBandwidth applies to. It takes
// one at a time, as they share this machine's own.
func (s *Store) TimeBandwidth(ctx context.Context, which Timing, pace Pace) {
	v := s.view()
	for _, m := range v.backends {
		var need int64
		for _, policy := range v.Policies {
			if slices.ContainsFunc(policy.Place, func(p Place) bool { return m.matches(cmp.Or(p.On, anyBackend)) }) {
				need = max(need, policy.MinBandwidth)
			}
		}
		age, slow := s.now().Sub(m.Bandwidth.Timed).Abs(), m.Bandwidth.BytesPerSecond < need
		due := m.Bandwidth.Timed.IsZero() || which >= TimeDue && (age >= retimeFast || slow && age >= retimeSlow) || which >= TimeSlow && slow
		if need == 0 || !due || !v.ready(m) || m.leaving || m.standIn != nil || pace.wait(ctx) != nil {
			continue
		}
		rate, err := s.timeLink(ctx, m.backend, need)
		if err == nil && rate < need && !slow { // One bad moment does not make a link slow.
			rate, err = s.timeLink(ctx, m.backend, need)
		}
		if err == nil {
			s.updateStanding(m.ID, func(standing *Standing) { standing.Bandwidth = Bandwidth{rate, s.now()} })
		} else if ctx.Err() == nil {
			m.backend.penalize(err)
			s.log.Warn("a link could not be timed", "backend", m.Name, "error", err)
		}
	}
}

// timeLink returns bytes a second. What a bare request takes is left out.
func (s *Store) timeLink(ctx context.Context, b *attached, need int64) (int64, error) {
	name := s.owner.String() + "/check/link-" + NewID().String()
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timingLimit)
		defer cancel()
		_ = b.Driver.Delete(ctx, name) // At worst a test blob stays.
	}()
	latency, err := s.timed(ctx, b.confirm)
	for size := int64(firstTimed); err == nil; size = min(size*timedGrowth, lastTimed) {
		data := make([]byte, size)
		_, _ = rand.Read(data) // So that nothing on the way compresses it.
		var put, get time.Duration
		if err = b.checkRoom(ctx, size); err == nil {
			put, err = s.timed(ctx, func(ctx context.Context) error { return b.Driver.Put(ctx, name, backends.Blob{data}) })
		}
		if err == nil && put < timingLimit {
			get, err = s.timed(ctx, func(ctx context.Context) error { return b.Driver.Get(ctx, name, 0, data) })
		}
		took := max(put, get)
		if took < timingLimit {
			took = max(took-latency, took/2, time.Microsecond)
		}
		if err == nil && (took >= time.Second || size/2 >= need || size == lastTimed) {
			return int64(float64(size) / took.Seconds()), nil
		}
	}
	return 0, err
}

// timed gives a call up after timingLimit, and then returns that and no error.
func (s *Store) timed(ctx context.Context, call func(context.Context) error) (time.Duration, error) {
	limited, cancel := context.WithTimeout(ctx, timingLimit)
	defer cancel()
	start := s.now()
	err := call(limited)
	if limited.Err() != nil && ctx.Err() == nil {
		return timingLimit, nil
	}
	return s.now().Sub(start), err
}
