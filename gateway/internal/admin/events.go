package admin

import (
	"context"
	"net/http"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/p2cstore/p2cstore/internal/api"
)

const (
	maxFollowers = 64
	// A follower that falls this many events behind is cut off.
	followerBacklog = 256
	pingEvery       = 20 * time.Second

	eventHealth  = "health"
	eventBackend = "backend"
	eventAudit   = "audit"
	eventRepair  = "repair"
	eventConfig  = "config"
)

// An Event is something that has happened at this gateway.
type Event struct {
	Time time.Time `json:"time"`
	// Kind is health, backend, audit, repair or config.
	Kind    string    `json:"kind"`
	Text    string    `json:"text"`
	Level   api.Level `json:"level,omitempty"`
	Backend string    `json:"backend,omitempty"`
}

func (w *watch) publish(event Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tell(event)
}

// tell is publish for a caller that holds the lock.
func (w *watch) tell(event Event) {
	event.Time = time.Now().UTC()
	w.recent = append(w.recent[max(0, len(w.recent)+1-keptEvents):], event)
	for follower := range w.followers {
		select {
		case follower <- event:
		default:
			delete(w.followers, follower)
			close(follower)
		}
	}
}

// follow begins with the health as it was last seen. It returns nil if there are too many followers.
func (w *watch) follow() (_ <-chan Event, stop func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.followers) >= maxFollowers {
		return nil, nil
	}
	events := make(chan Event, followerBacklog)
	if w.followers[events] = true; w.last != nil {
		verdict := w.last.Verdict()
		events <- Event{Time: time.Now().UTC(), Kind: eventHealth, Level: verdict.Level, Text: verdict.Sentence}
	}
	return events, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.followers, events)
	}
}

func (a *server) events(w http.ResponseWriter, r *http.Request) {
	events, stop := a.watch.follow()
	if events == nil {
		fail(w, api.Refuse(http.StatusServiceUnavailable, "%d event streams are open already, which is the limit", maxFollowers))
		return
	}
	defer stop()
	socket, err := websocket.Accept(w, r, nil) // It refuses another origin, and has answered if it fails.
	if err != nil {
		return
	}
	defer func() { _ = socket.CloseNow() }()
	open, pings := socket.CloseRead(r.Context()), time.NewTicker(pingEvery)
	defer pings.Stop()
	for err == nil {
		var event Event
		more := true
		select {
		case <-open.Done():
			return
		case event, more = <-events:
		case <-pings.C:
		}
		if session := sessionOf(r); !more || session != "" && !a.guard.Holds(session) {
			return
		}
		ctx, cancel := context.WithTimeout(open, pingEvery)
		if event.Kind == "" {
			err = socket.Ping(ctx)
		} else {
			err = wsjson.Write(ctx, socket, event)
		}
		cancel()
	}
}
