package api

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/replica"
)

// QuoteFew lists the first names, and counts the rest.
func QuoteFew(names []string) string {
	const few = 20
	var quoted []string
	for _, name := range names[:min(few, len(names))] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > few {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-few))
	}
	return strings.Join(quoted, ", ")
}

// A Level is how the data stands.
type Level string

// The levels, from the best.
const (
	LevelSafe     Level = "safe"
	LevelExposed  Level = "exposed" // nothing has failed, but one failure could lose everything
	LevelDegraded Level = "degraded"
	LevelLost     Level = "lost"
)

// A Verdict is a status in one sentence, and what to do about it. It names no file.
type Verdict struct {
	Level    Level  `json:"level"`
	Sentence string `json:"sentence"`
	Advice   string `json:"advice"`
}

// Verdict sums the status up.
func (s Status) Verdict() Verdict {
	offline := s.Offline()
	bringBack := "Run a repair."
	if len(offline) > 0 {
		bringBack = fmt.Sprintf("Offline: %s. Bring that back, or drain it if it is gone for good.", QuoteFew(offline))
	}
	switch {
	case s.LendOnly:
		return Verdict{LevelSafe, "This node only lends space.", ""}
	case s.Segments.Lost > 0:
		return Verdict{LevelLost, "Some files cannot be read right now.", bringBack + " Do not delete or reset anything until you have tried."}
	case s.ReadOnly != "":
		return Verdict{LevelDegraded, "The store is read-only.", "It cannot be sure of its log. Bring the missing backends back; `p2cstore status` says why."}
	case slices.ContainsFunc(s.Policies, func(p replica.Plan) bool { return !p.Writable }):
		if len(offline) == 0 {
			bringBack = "A policy asks for more backends than there are. Add one, or change the policy."
		}
		return Verdict{LevelDegraded, "New files are being refused.", bringBack}
	case s.Degraded():
		if len(offline) == 0 && len(s.Problems) > 0 {
			bringBack = "`p2cstore status` says what."
		} else if len(offline) == 0 {
			bringBack = "Repair is rebuilding what is missing. If that stalls, add a backend."
		}
		if s.Tolerance < 1 {
			return Verdict{LevelDegraded, "Everything can be read, but one more failure could lose data.", bringBack}
		}
		return Verdict{LevelDegraded, "Something needs attention, but everything still survives the loss of " + s.margin() + ".", bringBack}
	case s.Tolerance < 1:
		return Verdict{LevelExposed, "Your data has no spare copy yet.", "Add a backend on another disk, a friend's machine or a cloud."}
	case s.OnOneDisk:
		return Verdict{LevelExposed, "Everything survives the loss of " + s.margin() + ", but they all lie on one disk.", "Add backends on other disks or machines."}
	}
	return Verdict{LevelSafe, "Everything survives the loss of " + s.margin() + ".", ""}
}

// Offline names the backends that are in use and do not answer.
func (s Status) Offline() (names []string) {
	for _, b := range s.Backends {
		if !b.Online && !b.Drained {
			names = append(names, b.Name)
		}
	}
	return names
}

// margin says "backend" unless some share a domain, and so count as one.
func (s Status) margin() string {
	unit, seen := "backend", map[string]bool{}
	for _, b := range s.Backends {
		if b.Domain != "" && !b.Drained {
			if seen[b.Domain] {
				unit = "failure domain"
			}
			seen[b.Domain] = true
		}
	}
	if s.Tolerance == 1 {
		return "any one " + unit
	}
	return fmt.Sprintf("any %d %ss", s.Tolerance, unit)
}
