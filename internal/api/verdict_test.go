package api

import (
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/replica"
)

func TestTheVerdictNeverSaysSafeOfWhatIsNot(t *testing.T) {
	for _, c := range []struct {
		change func(*Status)
		level  Level
		says   string
	}{
		{func(*Status) {}, LevelSafe, "Everything survives the loss of any 2 backends."},
		{func(s *Status) { s.Backends[0].Domain, s.Backends[1].Domain = "home", "home" }, LevelSafe, "any 2 failure domains"},
		{func(s *Status) { s.OnOneDisk = true }, LevelExposed, "one disk"},
		{func(s *Status) { s.Tolerance = 0 }, LevelExposed, "no spare copy"},
		{func(s *Status) { s.Backends[1].Online, s.Tolerance = false, 0 }, LevelDegraded, `one more failure could lose data. Offline: "b"`},
		{func(s *Status) { s.Segments.Degraded = 1 }, LevelDegraded, "Repair is rebuilding"},
		{func(s *Status) { s.Problems = []string{"a fork"} }, LevelDegraded, "needs attention"},
		{func(s *Status) { s.ReadOnly = "why" }, LevelDegraded, "read-only"},
		{func(s *Status) { s.Policies = []replica.Plan{{}} }, LevelDegraded, "refused"},
		{func(s *Status) { s.Segments.Lost, s.ReadOnly = 1, "why" }, LevelLost, "cannot be read"},
	} {
		var status Status
		status.Tolerance, status.Backends = 2, []replica.BackendStatus{{Name: "a", Online: true}, {Name: "b", Online: true}, {Drained: true}}
		if c.change(&status); status.Verdict().Level != c.level || !strings.Contains(status.Verdict().Sentence+" "+status.Verdict().Advice, c.says) {
			t.Errorf("got %+v, want %s and %q", status.Verdict(), c.level, c.says)
		}
	}
}
