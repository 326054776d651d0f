package admin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/chat"
	"github.com/p2cstore/p2cstore/safe"
)

// chatWait is short, as what comes through the mirrors alone rings no bell.
const chatWait = time.Second

func (a *server) readChat(ctx context.Context, room *safe.Safe, p *params) (t api.Transcript, err error) {
	switch after, before := p.Get("after"), p.Get("before"); {
	case after != "" && before != "":
		return t, api.Refuse(http.StatusBadRequest, "give either after or before")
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
		return t, api.Refuse(http.StatusBadRequest, "%v", err)
	}
	return t, errors.Join(err, p.err)
}

func (a *server) say(r *http.Request, draft api.Draft) (api.Message, error) {
	room, err := a.safe(paramsOf(r).Get("safe"))
	if err != nil {
		return api.Message{}, err
	}
	if a.Chat.Key == nil {
		return api.Message{}, api.Refuse(http.StatusNotImplemented, "this gateway has no key to sign messages with")
	}
	speaker := chat.Speaker{Key: a.Chat.Key, Now: time.Now, Attributes: safe.Attributes{Owner: keys.Root}}
	message, err := speaker.Say(r.Context(), room, draft)
	if errors.Is(err, chat.ErrInvalid) {
		return api.Message{}, api.Refuse(http.StatusBadRequest, "%v", err)
	} else if err != nil {
		return api.Message{}, err
	}
	if a.bell.Ring(); a.Chat.Nudge != nil {
		a.Chat.Nudge(r.Context(), room)
	}
	return message, nil
}
