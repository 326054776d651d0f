package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/internal/api"
)

const (
	maxProblems = 100
	// After this many failures with no success between them, the fault is not the objects'.
	maxFailuresInARow = 50
)

var errKept = errors.New("the name holds something else here, which is kept")

// A Target is where the objects go.
type Target struct {
	Client   *api.Client
	Safe     string
	Workers  int
	Progress io.Writer
}

// A Report counts objects.
type Report struct {
	Safe        string `json:"safe"`
	Copied      int64  `json:"copied"`
	CopiedBytes int64  `json:"copied_bytes"`
	// ReadTwice were verified that way, because their ETag is no digest of them.
	ReadTwice int64 `json:"read_twice"`
	Locked    int64 `json:"locked"`
	Unchanged int64 `json:"unchanged"`
	Kept      int64 `json:"kept"`
	Failed    int64 `json:"failed"`
	// Problems name the first of those that were kept or failed.
	Problems []string `json:"problems"`
}

type job struct {
	*Bucket
	Target

	mu     sync.Mutex
	report Report
	inARow int
}

// CopyTo keeps no state of its own: each object that it stores says where it came from.
func (b *Bucket) CopyTo(ctx context.Context, target Target) (Report, error) {
	j := &job{Bucket: b, Target: target, report: Report{Safe: target.Safe, Problems: []string{}}}
	if err := target.Client.EnsureSafe(ctx, target.Safe); err != nil {
		return Report{}, err
	}
	workers, ctx := errgroup.WithContext(ctx)
	workers.SetLimit(target.Workers + 1)
	workers.Go(func() error {
		for token := (*string)(nil); ; {
			entries, next, err := b.page(ctx, token, 1000)
			for _, e := range entries {
				if ctx.Err() == nil {
					workers.Go(func() error { return j.settle(ctx, e, j.copy(ctx, e)) })
				}
			}
			if token = next; token == nil {
				return cmp.Or(err, ctx.Err())
			}
		}
	})
	err := workers.Wait()
	return j.report, err
}

// from has the time too, since new metadata leaves the ETag as it was.
func (j *job) from(e entry) string {
	return fmt.Sprintf("%s%s %d %d", j.origin, e.etag, e.size, e.modified.UnixMilli())
}

func (j *job) count(change func(*Report)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.report)
	j.inARow = 0
}

func (j *job) copy(ctx context.Context, listed entry) error {
	held, err := j.Client.Holding(ctx, j.Safe, listed.key)
	switch ours := strings.HasPrefix(held.From, j.origin); {
	case err != nil:
		return err
	case !held.Found:
	case held.Deleted:
		return fmt.Errorf("%w: it was deleted", errKept)
	case held.From == j.from(listed), !ours && held.Size == listed.size && held.ETag == listed.etag:
		j.count(func(r *Report) { r.Unchanged++ })
		return nil
	case !ours:
		return errKept
	}
	source, err := j.open(ctx, entry{key: listed.key})
	if err != nil {
		return err
	}
	object := source.object
	described := api.Import{From: j.from(listed), Size: source.size, Headers: headersOf(object), Metadata: object.Metadata}
	if aws.ToInt32(object.TagCount) > 0 {
		if described.Tags, err = j.tags(ctx, listed.key); err != nil {
			source.close()
			return err
		}
	}
	// The HTTP client may read a body after it has returned, so the source has a goroutine that is ours.
	verified := newVerifier(source)
	body, feed := io.Pipe()
	var feeding sync.WaitGroup
	var readErr error
	feeding.Go(func() {
		defer source.close()
		_, readErr = io.Copy(io.MultiWriter(feed, j.Progress), verified)
		feed.CloseWithError(readErr)
	})
	_, err = j.Client.Import(ctx, j.Safe, listed.key, held.From, described, body)
	_ = body.Close()
	if feeding.Wait(); readErr != nil && !errors.Is(readErr, io.ErrClosedPipe) {
		return readErr
	} else if err != nil {
		return err
	}
	j.count(func(r *Report) {
		r.Copied, r.CopiedBytes = r.Copied+1, r.CopiedBytes+source.size
		if verified.byRereading {
			r.ReadTwice++
		}
		if object.ObjectLockMode != "" || object.ObjectLockLegalHoldStatus == types.ObjectLockLegalHoldStatusOn {
			r.Locked++
		}
	})
	return nil
}

// settle notes what is wrong with one object, and returns what is wrong with all.
func (j *job) settle(ctx context.Context, e entry, err error) error {
	refusal, refused := errors.AsType[*api.Error](err)
	if err == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	if api.EndsAll(err) {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.report.Problems) < maxProblems {
		j.report.Problems = append(j.report.Problems, fmt.Sprintf("%q: %v", e.key, err))
	}
	if errors.Is(err, errKept) || refused && refusal.Status == http.StatusConflict {
		j.report.Kept++
		return nil
	}
	j.report.Failed++
	if j.inARow++; j.inARow >= maxFailuresInARow {
		return fmt.Errorf("%d objects in a row have failed, the last with: %w", j.inARow, err)
	}
	return nil
}
