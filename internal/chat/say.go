package chat

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/safe"
)

// horizon is how far another's clock may pull ours ahead. With no bound, one member could run it to its end.
const horizon = 24 * time.Hour

var errTaken = errors.New("another message has that number")

// A Draft is a message to send. It needs one of its fields.
type Draft struct {
	Text string `json:"text,omitempty"`
	// Alias, if given, holds for this message and the later ones in the room. An empty one is none.
	Alias *string `json:"alias,omitempty"`
	// File is the name of a file that the room has under files/.
	File string `json:"file,omitempty"`
}

// A Speaker writes an owner's messages.
type Speaker struct {
	Key ed25519.PrivateKey
	// Attributes go on each message's object.
	Attributes safe.Attributes
	Now        func() time.Time
}

// Say returns once the message is on the room's mirrors.
func (s Speaker) Say(ctx context.Context, room *safe.Safe, draft Draft) (Message, error) {
	b := body{Text: strings.TrimRight(strings.ReplaceAll(draft.Text, "\r\n", "\n"), " \t\n")}
	if b.Text == "" && draft.Alias == nil && draft.File == "" {
		return Message{}, fmt.Errorf("%w: it is empty", ErrInvalid)
	}
	if draft.File != "" {
		file, err := room.Stat(ctx, draft.File, "")
		if err == nil && file.DeleteMarker {
			err = safe.ErrNotFound
		}
		if err != nil {
			return Message{}, fmt.Errorf("%.200q: %w", draft.File, err)
		}
		b.FileName, b.FileSize, b.FileHash = file.Name, file.Size, file.SHA256
	}
	for {
		// Whoever loses a number has lost it to a message that was sent.
		if message, err := s.try(ctx, room, b, draft.Alias); !errors.Is(err, errTaken) {
			return message, err
		}
	}
}

func (s Speaker) try(ctx context.Context, room *safe.Safe, b body, alias *string) (Message, error) {
	streams, err := openStreams(ctx, room, nil)
	if err != nil {
		return Message{}, err
	}
	me, now, number := safe.MemberID(s.Key.Public().(ed25519.PublicKey)), s.Now(), uint64(1)
	b.Sent, b.Stamp = now.UnixNano(), now.UnixNano()
	for _, other := range streams {
		own := other.author == me
		if own && other.highest == math.MaxUint64 {
			return Message{}, fmt.Errorf("%w: none can follow %s; delete that", ErrInvalid, nameOf(me, other.highest))
		} else if own {
			number = other.highest + 1
		}
		if last := other.head; last != nil && own {
			b.Stamp, b.Alias = max(b.Stamp, last.stamp+1), last.Alias
		} else if last != nil && last.stamp < now.Add(horizon).UnixNano() {
			b.Stamp = max(b.Stamp, last.stamp+1)
		}
	}
	if alias != nil {
		b.Alias = strings.TrimSpace(*alias)
	}
	if err := b.check(); err != nil {
		return Message{}, err
	}
	name := nameOf(me, number)
	sealed, err := seal(s.Key, room.ID(), name, b)
	if err != nil {
		return Message{}, err
	}
	_, err = room.Put(ctx, name, bytes.NewReader(sealed), safe.PutOptions{Size: int64(len(sealed)), Attributes: s.Attributes, If: func(current *safe.Object) error {
		if current != nil && current.Creator == me {
			return errTaken
		}
		return nil
	}})
	return b.message(me, number), err
}
