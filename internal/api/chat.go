package api

import (
	"context"
	"crypto/ed25519"
	"net/http"
	"net/url"

	"github.com/p2cstore/p2cstore/internal/chat"
	"github.com/p2cstore/p2cstore/safe"
)

// RoomFiles starts the names of the files that are shared in a room.
const RoomFiles = chat.FilesPrefix

type (
	// A Message has its object's Name, an Author, an Alias, when it was Sent, a Text and perhaps a File.
	Message = chat.Message
	// A Draft is a message to send: a Text, a new Alias, or the name of a File under RoomFiles.
	Draft = chat.Draft
	// A Transcript is a page of Messages, and the positions Next and Older.
	Transcript = chat.Transcript
	// A Nudge says that the member From has written in a Room.
	Nudge = chat.Nudge
)

// Chat is what only the node can do for rooms.
type Chat struct {
	// Key is the owner's, and signs its messages.
	Key ed25519.PrivateKey
	// Nudge, if set, tells the members who are peers that a room has news.
	Nudge func(context.Context, *safe.Safe)
	// Nudges come from those peers.
	Nudges <-chan Nudge
}

// Say signs a message, and stores it in a room.
func (c *Client) Say(ctx context.Context, room string, draft Draft) (Message, error) {
	return exchange[Message](ctx, c, http.MethodPost, "/chat", url.Values{"safe": {room}}, withJSON(draft))
}

// Messages returns a room's newest messages, or given a Transcript's Older, those before it.
func (c *Client) Messages(ctx context.Context, room, older string) (Transcript, error) {
	return call[Transcript](ctx, c, http.MethodGet, "/chat", url.Values{"safe": {room}, "before": {older}})
}

// NewMessages returns those that arrived since a Transcript's Next. With wait, it gives them a second to come.
func (c *Client) NewMessages(ctx context.Context, room, next string, wait bool) (Transcript, error) {
	query := url.Values{"safe": {room}, "after": {next}}
	if wait {
		query.Set("wait", "true")
	}
	return call[Transcript](ctx, c, http.MethodGet, "/chat", query)
}
