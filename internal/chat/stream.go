package chat

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/p2cstore/p2cstore/safe"
)

const listingStep = 32

// A stream is one author's messages, newest first.
type stream struct {
	room   *safe.Safe
	author safe.MemberID
	// head is the message at hand, or nil at the end.
	head *Message
	// highest is the last number that the author has used, as far as it was listed.
	highest uint64

	listing safe.ListOptions
	listed  []safe.Object
	more    bool
	settled string // a name whose older versions do not count
}

// openStream begins below a number, or with 0 at the newest message.
func openStream(ctx context.Context, room *safe.Safe, author safe.MemberID, below uint64) (*stream, error) {
	s := &stream{room: room, author: author, more: true, listing: safe.ListOptions{Prefix: prefixOf(author), Limit: listingStep}}
	if below > 0 {
		s.listing.After = nameOf(author, below)
	}
	return s, s.advance(ctx)
}

// advance looks at every version, since any member can write over another's name.
func (s *stream) advance(ctx context.Context) (err error) {
	for s.head = nil; s.head == nil && err == nil; {
		if len(s.listed) > 0 {
			s.head, err = s.consider(ctx, s.listed[0])
			s.listed = s.listed[1:]
			continue
		}
		if !s.more {
			break
		}
		var page safe.Page[safe.Object]
		page, err = s.room.ListVersions(ctx, s.listing)
		s.listed, s.more, s.listing.After, s.listing.AfterID = page.Items, page.Truncated, page.Next, page.NextID
	}
	return err
}

func (s *stream) consider(ctx context.Context, version safe.Object) (*Message, error) {
	number, ok := numberOf(s.author, version.Name)
	own := version.Creator == s.author
	if own && ok {
		s.highest = max(s.highest, number)
	}
	switch {
	case !ok || number == 0 || version.Name == s.settled:
		return nil, nil
	case version.DeleteMarker:
		if own || isAdmin(s.room, version.Creator) {
			s.settled = version.Name
		}
		return nil, nil
	case !own || version.Size > maxSealed:
		return nil, nil
	}
	sealed, err := s.load(ctx, version)
	if ctx.Err() != nil || errors.Is(err, safe.ErrIndexDown) {
		return nil, errors.Join(ctx.Err(), err)
	}
	// An honest message needs no backend, so one that cannot be read must not close the room.
	message, ok := open(s.room.ID(), s.author, number, sealed)
	if !ok {
		return nil, nil
	}
	s.settled = version.Name
	return &message, nil
}

func (s *stream) load(ctx context.Context, version safe.Object) ([]byte, error) {
	reader, err := s.room.Get(ctx, version.Name, safe.GetOptions{Version: version.Version})
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	return io.ReadAll(io.LimitReader(reader, maxSealed))
}

func isAdmin(room *safe.Safe, id safe.MemberID) bool {
	return slices.ContainsFunc(room.Members(), func(m safe.Member) bool { return m.ID == id && m.Role.AtLeast(safe.RoleAdmin) })
}

// openStreams has one for everyone who is or was a member. below may be nil.
func openStreams(ctx context.Context, room *safe.Safe, below position) ([]*stream, error) {
	authors := map[safe.MemberID]bool{}
	for _, member := range room.Members() {
		authors[member.ID] = true
	}
	for _, change := range room.History() {
		if change.Ignored == "" {
			authors[change.Member] = true
		}
	}
	var streams []*stream
	for author := range authors {
		s, err := openStream(ctx, room, author, below[tagOf(author)])
		if err != nil {
			return nil, err
		}
		streams = append(streams, s)
	}
	return streams, nil
}
