package chat

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/p2cstore/p2cstore/safe"
)

const pageSize = 100

// ErrBadPosition means a text that no Transcript gave.
var ErrBadPosition = errors.New("that is no position in a room; pass on `next` or `older` from an earlier answer")

// A Transcript is up to 100 messages, oldest first.
type Transcript struct {
	Messages []Message `json:"messages"`
	// Next leads to those that arrive later. It is empty in a page of older ones.
	Next string `json:"next"`
	// Older leads to those before, if there are any. It is empty in a page of later ones.
	Older string `json:"older"`
}

// A position has a place for each author, since one's messages may arrive long after another's.
type position map[uint64]uint64

const placeSize = 16

func tagOf(author safe.MemberID) uint64 { return binary.BigEndian.Uint64(author[:]) }

// String is never empty.
func (p position) String() string {
	var raw []byte
	for _, tag := range slices.Sorted(maps.Keys(p)) {
		raw = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(raw, tag), p[tag])
	}
	return "p" + base64.RawURLEncoding.EncodeToString(raw)
}

func parsePosition(text string) (position, error) {
	encoded, marked := bytes.CutPrefix([]byte(text), []byte("p"))
	raw, err := base64.RawURLEncoding.AppendDecode(nil, encoded)
	if !marked || err != nil || len(raw)%placeSize != 0 {
		return nil, ErrBadPosition
	}
	p := position{}
	for place := range slices.Chunk(raw, placeSize) {
		p[binary.BigEndian.Uint64(place)] = binary.BigEndian.Uint64(place[8:])
	}
	return p, nil
}

// inOrder is the same for all members.
func inOrder(a, b Message) int {
	return cmp.Or(cmp.Compare(a.stamp, b.stamp), bytes.Compare(a.Author[:], b.Author[:]), cmp.Compare(a.number, b.number))
}

// Latest returns a room's newest messages.
func Latest(ctx context.Context, room *safe.Safe) (Transcript, error) {
	streams, err := openStreams(ctx, room, nil)
	if err != nil {
		return Transcript{}, err
	}
	seen := position{}
	for _, s := range streams {
		if s.head != nil {
			seen[tagOf(s.author)] = uint64(s.head.stamp)
		}
	}
	t, err := goBack(ctx, streams, position{})
	t.Next = seen.String()
	return t, err
}

// Before returns the messages that a Transcript's Older leads to.
func Before(ctx context.Context, room *safe.Safe, older string) (Transcript, error) {
	below, err := parsePosition(older)
	if err != nil {
		return Transcript{}, err
	}
	streams, err := openStreams(ctx, room, below)
	if err != nil {
		return Transcript{}, err
	}
	return goBack(ctx, streams, below)
}

func goBack(ctx context.Context, streams []*stream, below position) (t Transcript, _ error) {
	for {
		if streams = slices.DeleteFunc(streams, func(s *stream) bool { return s.head == nil }); len(streams) == 0 {
			break
		}
		if len(t.Messages) == pageSize {
			t.Older = below.String()
			break
		}
		newest := slices.MaxFunc(streams, func(a, b *stream) int { return inOrder(*a.head, *b.head) })
		t.Messages, below[tagOf(newest.author)] = append(t.Messages, *newest.head), newest.head.number
		if err := newest.advance(ctx); err != nil {
			return Transcript{}, err
		}
	}
	slices.Reverse(t.Messages)
	return t, nil
}

// After returns the messages that a Transcript's Next leads to. That goes by
// stamps, since the number of a deleted message may be used again.
func After(ctx context.Context, room *safe.Safe, next string) (t Transcript, _ error) {
	seen, err := parsePosition(next)
	if err != nil {
		return t, err
	}
	streams, err := openStreams(ctx, room, nil)
	if err != nil {
		return t, err
	}
	for _, s := range streams {
		for s.head != nil && uint64(s.head.stamp) > seen[tagOf(s.author)] {
			at, _ := slices.BinarySearchFunc(t.Messages, *s.head, inOrder)
			t.Messages = slices.Insert(t.Messages, at, *s.head)
			t.Messages = t.Messages[:min(len(t.Messages), pageSize)]
			if err := s.advance(ctx); err != nil {
				return Transcript{}, err
			}
		}
	}
	for _, m := range t.Messages {
		seen[tagOf(m.Author)] = uint64(m.stamp)
	}
	t.Next = seen.String()
	return t, nil
}
