package transfer

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"mime"
	"net/http"
	"os"
	"path"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

const (
	sniffLength = 512
	// attempts is how often an upload may lose a race for its name.
	attempts = 10
	parallel = 8
)

// A Send is the request that carries an upload.
type Send func(ctx context.Context, name string, upload api.Upload, body io.Reader) (api.Stored, error)

// An Uploader sends sources.
type Uploader struct {
	Stdin    io.Reader
	Progress *ui.Progress
	Send     Send
}

// Total returns the size of all sources, or -1 if one is a stream.
func Total(sources []Source) int64 {
	var total int64
	for _, source := range sources {
		if source.Size < 0 {
			return -1
		}
		total += source.Size
	}
	return total
}

// All uploads several sources at a time, so that they share commits, and
// reports on them in order. It starts no more once report returns false.
func (u Uploader) All(ctx context.Context, sources []Source, report func(Source, api.Stored, error) bool) {
	type job struct {
		source Source
		stored api.Stored
		err    error
		done   chan struct{}
	}
	var running []*job
	proceed := true
	finishFirst := func() {
		first := running[0]
		running = running[1:]
		<-first.done
		proceed = report(first.source, first.stored, first.err) && proceed
	}
	for _, source := range sources {
		// Of two sources with one name, the later must end up with it.
		for i := len(running) - 1; i >= 0; i-- {
			if running[i].source.Name == source.Name || i == 0 && len(running) == parallel {
				for range i + 1 {
					finishFirst()
				}
				break
			}
		}
		if !proceed || ctx.Err() != nil {
			break
		}
		next := &job{source: source, done: make(chan struct{})}
		running = append(running, next)
		go func() {
			defer close(next.done)
			next.stored, next.err = u.one(ctx, source)
		}()
	}
	for len(running) > 0 {
		finishFirst()
	}
}

func (u Uploader) one(ctx context.Context, source Source) (api.Stored, error) {
	known, err := u.digest(ctx, source)
	if err != nil {
		return api.Stored{}, err
	}
	name := cmp.Or(source.Name, known.sha256)
	u.Progress.Label("storing " + path.Base(name))
	for attempt := 1; ; attempt++ {
		stored, err := u.send(ctx, source, name, known)
		var refusal *api.Error
		if known.size < 0 || attempt == attempts || !errors.As(err, &refusal) || refusal.Status != http.StatusConflict {
			return stored, err
		}
	}
}

// A digest is what one pass over a source has learned.
type digest struct {
	size   int64
	sha256 string
}

func (u Uploader) digest(ctx context.Context, source Source) (digest, error) {
	switch {
	case source.Err != nil:
		return digest{}, source.Err
	case source.spool != nil:
		return source.spool.digest, nil
	case source.Size < 0:
		return digest{size: -1}, nil
	}
	file, err := source.open(ctx, u.Stdin)
	if err != nil {
		return digest{}, err
	}
	defer file.Close()
	u.Progress.Label("hashing " + path.Base(source.Name))
	return measure(ctx, file, heartbeat{u.Progress})
}

// heartbeat keeps a bar on the screen without advancing it.
type heartbeat struct{ *ui.Progress }

func (h heartbeat) Write(p []byte) (int, error) {
	h.Add(0)
	return len(p), nil
}

func measure(ctx context.Context, content io.Reader, progress io.Writer) (digest, error) {
	hash := sha256.New()
	size, err := io.Copy(io.MultiWriter(hash, progress), &watched{ctx: ctx, source: content, left: -1})
	return digest{size: size, sha256: hex.EncodeToString(hash.Sum(nil))}, err
}

func (u Uploader) send(ctx context.Context, source Source, name string, known digest) (api.Stored, error) {
	content, err := source.open(ctx, u.Stdin)
	if err != nil {
		return api.Stored{}, err
	}
	defer content.Close()
	local := &watched{ctx: ctx, source: content, left: known.size}
	body := bufio.NewReader(local)
	head, _ := body.Peek(sniffLength) // local repeats its error.
	stored, err := u.Send(ctx, name, api.Upload{
		Size: known.size, SHA256: known.sha256,
		ContentType: cmp.Or(mime.TypeByExtension(path.Ext(name)), http.DetectContentType(head)),
	}, io.TeeReader(body, u.Progress))
	if cause := local.err.Load(); err != nil && cause != nil && !errors.Is(*cause, io.EOF) {
		err = bare(*cause)
	}
	return stored, err
}

// watched reads exactly left bytes, or all if that is negative, and keeps its
// error, which says more than that of the request that it cuts.
type watched struct {
	ctx    context.Context
	source io.Reader
	left   int64
	err    atomic.Pointer[error]
}

func (w *watched) Read(p []byte) (int, error) {
	if err := w.err.Load(); err != nil {
		return 0, *err
	}
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	if w.left == 0 {
		return 0, io.EOF
	}
	if w.left > 0 {
		p = p[:min(int64(len(p)), w.left)]
	}
	n, err := w.source.Read(p)
	if w.left > 0 {
		w.left -= int64(n)
	}
	if w.left > 0 && errors.Is(err, io.EOF) {
		err = errors.New("it shrank while it was read, and nothing was stored")
	}
	if err != nil {
		w.err.Store(&err)
	}
	return n, err
}

func (s Source) open(ctx context.Context, stdin io.Reader) (io.ReadCloser, error) {
	if s.spool != nil {
		return s.spool.open(), nil
	}
	if s.Size >= 0 {
		file, err := os.Open(s.Path)
		return file, bare(err)
	}
	// Opening or reading a pipe can block for good, and cannot be cancelled.
	// The goroutine ends with its next read, or with the process.
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		writer.CloseWithError(s.pour(writer, stdin))
	}()
	return reader, nil
}

func (s Source) pour(into io.Writer, stream io.Reader) error {
	if s.Path != Stdin {
		file, err := os.Open(s.Path)
		if err != nil {
			return err
		}
		defer file.Close()
		stream = file
	}
	_, err := io.Copy(into, stream)
	return err
}
