package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	webhookTimeout = 10 * time.Second
	maxRetryPause  = 5 * time.Minute
	// A change is told once it has been seen this many times in a row, so a blip is not.
	steadyLooks = 2

	healthy = "healthy"
)

// An alert is what a webhook gets. It names backends, and no file.
type alert struct {
	Event string `json:"event"` // degraded, lost or healthy
	// Text is what Slack and Mattermost show, and Content what Discord does.
	Text     string         `json:"text"`
	Content  string         `json:"content"`
	Time     time.Time      `json:"time"`
	Owner    string         `json:"owner"`
	Segments replica.Health `json:"segments"`
	Offline  []string       `json:"offline"`
}

// A webhook tells of the present state until that has been heard.
type webhook struct {
	server  *server
	seen    string
	looks   int
	sending sync.WaitGroup

	mu      sync.Mutex // held while one is sent
	told    string
	pause   time.Duration
	retryAt time.Time
}

func newWebhook(a *server) *webhook { return &webhook{server: a, told: healthy} }

func (h *webhook) wait() { h.sending.Wait() }

func (h *webhook) consider(ctx context.Context, status api.Status) {
	verdict, state := status.Verdict(), healthy
	if verdict.Level == api.LevelDegraded || verdict.Level == api.LevelLost {
		state = string(verdict.Level)
	}
	if h.looks++; state != h.seen {
		h.seen, h.looks = state, 1
	}
	target := h.server.Live().Webhook
	if h.looks < steadyLooks || target == "" || h.server.Store != nil && !h.server.Store.OnDuty("webhook") || !h.mu.TryLock() {
		return
	}
	text := strings.TrimSpace("p2cstore: " + verdict.Sentence + " " + verdict.Advice)
	message := alert{state, text, text, time.Now().UTC(), status.Owner, status.Segments, append([]string{}, status.Offline()...)}
	h.sending.Go(func() {
		defer h.mu.Unlock()
		if state == h.told || time.Now().Before(h.retryAt) {
			return
		}
		if err := post(ctx, target, message); err == nil {
			h.told, h.pause = state, 0
		} else if ctx.Err() == nil {
			h.server.Logger.Warn("the webhook was not reached; it is tried again", "event", state, "error", err)
			h.retryAt, h.pause = time.Now().Add(h.pause), min(2*h.pause+lookEvery, maxRetryPause)
		}
	})
}

// post leaves the URL out of its errors, as that is a secret.
func post(ctx context.Context, target string, message alert) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, webhookTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return errors.New("its URL is malformed")
	}
	request.Header.Set(contentType, "application/json")
	client := http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	} else if err != nil {
		return err
	}
	_ = response.Body.Close()
	if response.StatusCode/100 != 2 {
		return errors.New("it answered " + http.StatusText(response.StatusCode))
	}
	return nil
}
