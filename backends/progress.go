package backends

import "context"

type progressKey struct{}

// WithProgress returns a context under which Progress calls moved.
func WithProgress(ctx context.Context, moved func()) context.Context {
	return context.WithValue(ctx, progressKey{}, moved)
}

// Progress is how a driver says that bytes have moved during a call, which
// tells a slow link from a hung one.
func Progress(ctx context.Context) {
	if moved, ok := ctx.Value(progressKey{}).(func()); ok {
		moved()
	}
}
