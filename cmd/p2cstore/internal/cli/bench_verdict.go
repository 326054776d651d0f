package cli

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/replica"
)

// A limit is a kind of bottleneck.
type limit string

const (
	limitUnwritable limit = "unwritable"
	limitProcessor  limit = "processor"
	limitBackend    limit = "backend"
	limitBackends   limit = "backends"
	limitShared     limit = "shared"
	limitHome       limit = "home"
)

const (
	// A rate below this part of another is clearly lower, and not noise.
	clearlyLower = 0.7
	// slowSync is the seconds from which the home's disk is worth changing.
	slowSync = 0.005
)

// A ceiling is the most that the policy can do with what was measured.
type ceiling struct {
	replica.Rates
	OnePut          float64 `json:"one_put_bytes_per_second"`
	SmallPutSeconds float64 `json:"small_put_seconds"`
}

type verdict struct {
	Reach      ceiling `json:"reach"`
	Bottleneck limit   `json:"bottleneck"`
	Advice     string  `json:"advice"`
}

// A load is one backend's rates, in bytes of objects a second.
type load struct {
	replica.BackendSpeed
	alone, together float64
}

// A flow is one direction of large transfers.
type flow struct {
	name      string
	processor float64
	loads     []load // the slowest first
}

func (f *flow) add(b replica.BackendSpeed, share, alone, together float64) {
	if share > 0 {
		f.loads = append(f.loads, load{b, alone / share, together / share})
		slices.SortStableFunc(f.loads, func(a, b load) int { return cmp.Compare(a.together, b.together) })
	}
}

// reach is that of the slowest backend, since a segment waits for all its shards.
func (f *flow) reach() float64 { return min(f.processor, f.loads[0].together) }

func judgeSpeed(measured replica.Measurement, m machineSpeed) verdict {
	writes, reads := flow{name: "Writes"}, flow{name: "Reads"}
	var overhead, slowestPut float64
	for _, b := range measured.Backends {
		writes.add(b, b.PutShare, b.Alone.Put, b.Together.Put)
		reads.add(b, b.GetShare, b.Alone.Get, b.Together.Get)
		if overhead += b.PutShare; b.PutShare > 0 {
			slowestPut = max(slowestPut, b.SmallPutSeconds)
		}
	}
	if len(writes.loads) == 0 || len(reads.loads) == 0 {
		return verdict{Bottleneck: limitUnwritable, Advice: "Too few backends work for a write to be accepted: bring the others back, or add some."}
	}
	writes.processor = float64(m.Cores) / (1/m.MD5 + 1/m.AESGCM + 1/m.ReedSolomon + overhead/m.BLAKE3)
	reads.processor = float64(m.Cores) / (1/m.AESGCM + 1/m.BLAKE3)
	v := verdict{Reach: ceiling{
		Rates:  replica.Rates{Put: writes.reach(), Get: reads.reach()},
		OnePut: min(writes.reach(), m.MD5), // One object's MD5 cannot be shared among cores.
		// Its shards, then its record in the log, then the index.
		SmallPutSeconds: 2*slowestPut + m.SyncSeconds,
	}}
	switch {
	case m.SyncSeconds >= max(slowSync, 2*slowestPut):
		v.Bottleneck = limitHome
		v.Advice = fmt.Sprintf("Every write waits %s for the home's disk, longer than for the backends: move the home to a faster one.", inMilliseconds(m.SyncSeconds))
	case reads.reach() < writes.reach():
		v.Bottleneck, v.Advice = reads.bottleneck()
	default:
		v.Bottleneck, v.Advice = writes.bottleneck()
	}
	return v
}

func (f *flow) bottleneck() (limit, string) {
	say := func(cause, remedy string) string {
		return fmt.Sprintf("%s are held to %s by %s: %s.", f.name, perSecond(f.reach()), cause, remedy)
	}
	slowest := f.loads[0]
	// Where something is shared, which backend comes last is chance, so it must be slow by itself.
	byItself := slowest.together >= clearlyLower*slowest.alone
	switch {
	case f.processor <= slowest.together:
		return limitProcessor, say("this machine's hashing and encryption", "give it more or faster cores")
	case !byItself && slowest.Kind == string(config.Local):
		return limitShared, say("a disk, controller or processor that the backends share", "put the folders on separate disks")
	case !byItself:
		return limitShared, say("the link or processor that the backends share", "get a faster one, or choose a code with less parity")
	case len(f.loads) == 1 || slowest.together < clearlyLower*f.loads[len(f.loads)-1].together:
		return limitBackend, say(fmt.Sprintf("backend %q", slowest.Name), "replace it with a faster one, or leave it out of the policy")
	}
	return limitBackends, say("the backends, which are about equally fast", "add more, and choose a wider code")
}
