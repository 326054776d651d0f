package e2e

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
)

// A history is checked folder by folder. A folder has a few keys, so that a
// listing, which reads them all at once, is checked too.

const (
	folderKeys = 3
	// never is when a write returns whose client was told of no outcome. It may
	// take effect at any later time, or after everything, which is not at all.
	never = math.MaxInt64
)

// A folderState has the ETag of each key, or "" for none. No two writes have the same.
type folderState [folderKeys]string

type verb string

const (
	verbPut     verb = "put"
	verbCreate  verb = "put if-none-match"
	verbReplace verb = "put if-match"
	verbDelete  verb = "delete"
	verbGet     verb = "get"
	verbList    verb = "list"
)

type call struct {
	verb           verb
	folder, key    int
	etag, expected string
}

func (c call) reads() bool { return c.verb == verbGet || c.verb == verbList }

type outcome struct {
	unknown bool
	refused bool        // by its condition
	seen    folderState // of a get, only its own key
}

func step(state folderState, c call, o outcome) (legal bool, next folderState) {
	switch c.verb {
	case verbGet:
		return o.seen[c.key] == state[c.key], state
	case verbList:
		return o.seen == state, state
	}
	holds := c.verb == verbPut || c.verb == verbDelete || state[c.key] == c.expected
	if holds {
		state[c.key] = c.etag
	}
	return o.unknown || o.refused != holds, state
}

func byFolder(history []porcupine.Operation) [][]porcupine.Operation {
	folders := map[int][]porcupine.Operation{}
	for _, op := range history {
		folders[op.Input.(call).folder] = append(folders[op.Input.(call).folder], op)
	}
	return slices.Collect(maps.Values(folders))
}

func oneOrder() porcupine.Model {
	return porcupine.Model{
		Partition: byFolder,
		Init:      func() any { return folderState{} },
		Step: func(state, input, output any) (bool, any) {
			return step(state.(folderState), input.(call), output.(outcome))
		},
	}
}

func describeHistory(history []porcupine.Operation) (text string) {
	for _, op := range history {
		text += fmt.Sprintf("gateway %v, %d to %d: %+v: %+v\n", op.Metadata, op.Call, op.Return, op.Input, op.Output)
	}
	return text
}

func TestTheModelKnowsAWrongHistory(t *testing.T) {
	type event struct {
		call
		outcome
	}
	put, get := call{verb: verbPut, etag: "a"}, call{verb: verbGet}
	saw := func(etags ...string) (o outcome) {
		copy(o.seen[:], etags)
		return o
	}
	for name, c := range map[string]struct {
		legal  bool
		events []event
	}{
		"a failed write lands late":   {true, []event{{put, outcome{unknown: true}}, {get, saw()}, {get, saw("a")}}},
		"a failed write comes undone": {false, []event{{put, outcome{unknown: true}}, {get, saw("a")}, {get, saw()}}},
		"a write is lost":             {false, []event{{call: put}, {get, saw()}}},
		"a delete is lost":            {false, []event{{call: put}, {call: call{verb: verbDelete}}, {get, saw("a")}}},
		"a listing is short":          {false, []event{{call: put}, {call: call{verb: verbPut, key: 1, etag: "b"}}, {call{verb: verbList}, saw("a")}}},
		"two creations win":           {false, []event{{call: call{verb: verbCreate, etag: "a"}}, {call: call{verb: verbCreate, etag: "b"}}}},
		"a true condition is refused": {false, []event{{call: put}, {call{verb: verbReplace, etag: "b", expected: "a"}, outcome{refused: true}}}},
	} {
		var history []porcupine.Operation
		for i, e := range c.events {
			op := porcupine.Operation{Input: e.call, Output: e.outcome, Call: int64(2 * i), Return: int64(2*i + 1)}
			if e.unknown {
				op.Return = never
			}
			history = append(history, op)
		}
		if got := porcupine.CheckOperations(oneOrder(), history); got != c.legal {
			t.Errorf("%s: legal is %v", name, got)
		}
	}
}
