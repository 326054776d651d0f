// Package requestid gives each request an id, and puts it on the log's lines.
package requestid

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
)

type key struct{}

// Ensure returns the id in ctx, which gets one if it has none.
func Ensure(ctx context.Context) (context.Context, string) {
	if id, ok := ctx.Value(key{}).(string); ok {
		return ctx, id
	}
	id := fmt.Sprintf("%016X", rand.Uint64())
	return context.WithValue(ctx, key{}, id), id
}

// Logger returns one that adds the id to whatever is logged with a request's context.
func Logger(base *slog.Logger) *slog.Logger {
	if base == nil {
		return slog.New(slog.DiscardHandler)
	}
	if _, done := base.Handler().(handler); done {
		return base
	}
	return slog.New(handler{base.Handler()})
}

type handler struct{ slog.Handler }

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if id, ok := ctx.Value(key{}).(string); ok {
		record = record.Clone()
		record.AddAttrs(slog.String("request", id))
	}
	return h.Handler.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs)}
}
func (h handler) WithGroup(name string) slog.Handler { return handler{h.Handler.WithGroup(name)} }
