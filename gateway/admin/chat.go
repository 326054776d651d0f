package admin

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/p2cstore/p2cstore/gateway/admin/internal/chat"
	"github.com/p2cstore/p2cstore/gateway/keys"
	"github.com/p2cstore/p2cstore/safe"
)

// RoomFiles starts the names of the files that are shared in a room.
const RoomFiles = chat.FilesPrefix

// chatWait is short, as what comes through the mirrors alone rings no bell.
const chatWait = time.Second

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

func (a *api) readChat(ctx context.Context, room *safe.Safe, p *params) (t Transcript, err error) {
	switch after, before := p.Get("after"), p.Get("before"); {
	case after != "" && before != "":
		return t, refuse(http.StatusBadRequest, "give either after or before")
	case before != "":
		t, err = chat.Before(ctx, room, before)
	case after == "":
		t, err = chat.Latest(ctx, room)
	default:
		wait, news := p.flag("wait"), a.bell.Next()
		if t, err = chat.After(ctx, room, after); err == nil && wait && len(t.Messages) == 0 {
			select {
			case <-ctx.Done():
			case <-news:
			case <-time.After(chatWait):
			}
			t, err = chat.After(ctx, room, after)
		}
	}
	if errors.Is(err, chat.ErrBadPosition) {
		return t, refuse(http.StatusBadRequest, "%v", err)
	}
	return t, errors.Join(err, p.err)
}

func (a *api) say(r *http.Request, draft Draft) (Message, error) {
	room, err := a.safe(paramsOf(r).Get("safe"))
	if err != nil {
		return Message{}, err
	}
	if a.Chat.Key == nil {
		return Message{}, refuse(http.StatusNotImplemented, "this gateway has no key to sign messages with")
	}
	speaker := chat.Speaker{Key: a.Chat.Key, Now: time.Now, Attributes: safe.Attributes{Owner: keys.Root}}
	message, err := speaker.Say(r.Context(), room, draft)
	if errors.Is(err, chat.ErrInvalid) {
		return Message{}, refuse(http.StatusBadRequest, "%v", err)
	} else if err != nil {
		return Message{}, err
	}
	if a.bell.Ring(); a.Chat.Nudge != nil {
		a.Chat.Nudge(r.Context(), room)
	}
	return message, nil
}

// Say signs a message, and stores it in a room.
func (c *Client) Say(ctx context.Context, room string, draft Draft) (Message, error) {
	body, err := json.Marshal(draft)
	if err != nil {
		return Message{}, err
	}
	return exchange[Message](ctx, c, http.MethodPost, "/chat", url.Values{"safe": {room}}, withBody(body))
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
