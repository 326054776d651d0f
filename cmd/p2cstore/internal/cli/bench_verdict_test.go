package cli

import (
	"math"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/replica"
)

func TestTheBottleneckIsNamed(t *testing.T) {
	const mb = 1e6
	all := func(change func(*replica.BackendSpeed)) func([]replica.BackendSpeed, *machineSpeed) {
		return func(backends []replica.BackendSpeed, _ *machineSpeed) {
			for i := range backends {
				change(&backends[i])
			}
		}
	}
	for _, c := range []struct {
		change func([]replica.BackendSpeed, *machineSpeed)
		want   limit
		words  string
		put    float64
	}{
		{all(func(*replica.BackendSpeed) {}), limitBackends, "Writes", 40 * mb},
		{all(func(b *replica.BackendSpeed) { b.Together.Put = 2 * mb }), limitShared, "link", 8 * mb},
		{all(func(b *replica.BackendSpeed) { b.Together.Get, b.Kind = mb, "local" }), limitShared, "Reads", 40 * mb},
		{all(func(b *replica.BackendSpeed) { b.PutShare, b.GetShare = 0, 0 }), limitUnwritable, "Too few", 0},
		{func(b []replica.BackendSpeed, _ *machineSpeed) { b[2].Alone.Put, b[2].Together.Put = mb, mb }, limitBackend, `"c"`, 4 * mb},
		{func(b []replica.BackendSpeed, _ *machineSpeed) { b[2] = replica.BackendSpeed{Name: "unused"} }, limitBackends, "equally", 40 * mb},
		{func(_ []replica.BackendSpeed, m *machineSpeed) { m.MD5 = 5 * mb }, limitProcessor, "cores", 2 * mb / (0.2 + 0.0035)},
		{func(_ []replica.BackendSpeed, m *machineSpeed) { m.SyncSeconds = 0.03 }, limitHome, "30.00 ms", 40 * mb},
	} {
		var backends []replica.BackendSpeed
		for _, name := range strings.Split("abcdef", "") {
			rates := replica.Rates{Put: 10 * mb, Get: 10 * mb}
			backends = append(backends, replica.BackendSpeed{
				Name: name, Kind: "s3", SmallPutSeconds: 0.01, Alone: rates, Together: rates, PutShare: 1. / 4, GetShare: 1. / 6,
			})
		}
		machine := machineSpeed{Cores: 2, MD5: 1000 * mb, AESGCM: 1000 * mb, BLAKE3: 1000 * mb, ReedSolomon: 1000 * mb, SyncSeconds: 0.001}
		c.change(backends, &machine)
		got := judgeSpeed(replica.Measurement{Backends: backends}, machine)
		if got.Bottleneck != c.want || !strings.Contains(got.Advice, c.words) || math.Abs(got.Reach.Put-c.put) > 1 {
			t.Errorf("got %+v, want %s with %q at %.0f", got, c.want, c.words, c.put)
		}
	}
}
