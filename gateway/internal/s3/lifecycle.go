package s3

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/lifecycle"
	"github.com/p2cstore/p2cstore/safe"
)

// ApplyLifecycle makes one pass over the buckets that have lifecycle rules, and
// ends the versions, delete markers and uploads that are due at now. What is
// locked, or changes meanwhile, or is not this owner's to delete, stays. A failure
// in one bucket does not spare the others.
func (h *Handler) ApplyLifecycle(ctx context.Context, now time.Time) error {
	var errs []error
	for _, s := range h.store.Safes() {
		pass := lifecyclePass{handler: h, safe: s, now: now}
		if err := pass.run(ctx); err != nil && !errors.Is(err, safe.ErrNoSafe) && !errors.Is(err, safe.ErrForbidden) {
			errs = append(errs, fmt.Errorf("apply the lifecycle rules of %s: %w", s.Name(), err))
		}
	}
	return errors.Join(errs...)
}

type lifecyclePass struct {
	handler *Handler
	safe    *safe.Safe
	now     time.Time
	rules   *lifecycle.Config

	previous   safe.Object // in the listing: by key, then newest first
	noncurrent int         // how many noncurrent versions of its key were seen
	spared     string      // a key whose listing started over, which waits for the next pass
}

func subjectOf(object *safe.Object) lifecycle.Subject {
	return lifecycle.Subject{Key: object.Name, Size: object.Size, Tags: object.Tags}
}

func (p *lifecyclePass) run(ctx context.Context) error {
	err := eachPage(ctx, p, p.safe.ListVersions, p.expireVersions)
	if err != nil {
		return err
	}
	return eachPage(ctx, p, p.safe.ListUploads, p.abortUploads)
}

// eachPage visits a listing. It fetches a page before it acts on the one before,
// so that no page starts from something deleted and a visitor can look one item
// ahead. It reads the rules anew for each page, so that removing one stops a long pass.
func eachPage[T any](ctx context.Context, p *lifecyclePass, list func(context.Context, safe.ListOptions) (safe.Page[T], error),
	visit func(ctx context.Context, items, following []T) error,
) error {
	for page := (safe.Page[T]{Truncated: true}); page.Truncated || len(page.Items) > 0; {
		b, err := p.handler.loadBucket(p.safe.Name())
		if err != nil || b.lifecycle == nil {
			return err
		}
		p.rules = b.lifecycle
		var next safe.Page[T]
		if page.Truncated {
			if next, err = list(ctx, safe.ListOptions{After: page.Next, AfterID: page.NextID, Limit: maxPage}); err != nil {
				return err
			}
		}
		if err := visit(ctx, page.Items, next.Items); err != nil {
			return err
		}
		page = next
	}
	return nil
}

func (p *lifecyclePass) expireVersions(ctx context.Context, versions, following []safe.Object) error {
	// A page resumes behind the null version, which moves to the top of its key when it is replaced.
	if len(versions) > 0 && p.previous.Version == safe.NullVersion && versions[0].Name == p.previous.Name && versions[0].Modified.After(p.previous.Modified) {
		p.spared = p.previous.Name
	}
	var group errgroup.Group
	group.SetLimit(deletesAtOnce)
	for i, version := range versions {
		rest := versions[i+1:]
		if len(rest) == 0 {
			rest = following
		}
		if version.Name != p.spared && p.due(&version, len(rest) > 0 && rest[0].Name == version.Name).By(p.now) && p.safe.MayDelete(version) == nil {
			group.Go(func() error { return p.expire(ctx, version) })
		}
		p.previous = version
	}
	return group.Wait()
}

func (p *lifecyclePass) due(version *safe.Object, hasOlder bool) lifecycle.Due {
	if !version.Latest && version.Name == p.previous.Name {
		due := p.rules.Noncurrent(subjectOf(version), p.previous.Modified, p.noncurrent)
		if !version.DeleteMarker { // a marker takes no place among the versions to keep
			p.noncurrent++
		}
		return due
	}
	p.noncurrent = 0
	switch {
	case !version.Latest, version.DeleteMarker && hasOlder:
		return lifecycle.Due{}
	case version.DeleteMarker:
		return p.rules.LoneMarker(version.Name, version.Modified)
	}
	return p.rules.Current(subjectOf(version), version.Modified)
}

var errChanged = errors.New("the version changed since it was listed")

func (p *lifecyclePass) expire(ctx context.Context, listed safe.Object) error {
	options := safe.DeleteOptions{Version: listed.Version, Owner: listed.Owner, If: func(target *safe.Object) error {
		if target == nil || target.Version != listed.Version || target.Latest != listed.Latest ||
			!target.Modified.Equal(listed.Modified) || target.ETag != listed.ETag || !maps.Equal(target.Tags, listed.Tags) {
			return errChanged
		}
		return nil
	}}
	// In a shared safe, deleting a name would also take the versions below it, which the rule may not match.
	takesOlder := len(p.safe.History()) > 0 && p.safe.Settings().Versioning == safe.Unversioned
	if listed.Latest && !listed.DeleteMarker && !takesOlder {
		options.Version = "" // as a client would: with versioning, this leaves a marker
	}
	_, err := p.safe.Delete(ctx, listed.Name, options)
	if errors.Is(err, errChanged) || errors.Is(err, safe.ErrLocked) || errors.Is(err, safe.ErrForbidden) {
		return nil
	}
	return err
}

func (p *lifecyclePass) abortUploads(ctx context.Context, uploads, _ []safe.Upload) error {
	for _, upload := range uploads {
		if !p.rules.Upload(upload.Name, upload.Started).By(p.now) {
			continue
		}
		if err := p.safe.AbortUpload(ctx, upload.Name, upload.ID); err != nil && !errors.Is(err, safe.ErrNoUpload) {
			return err
		}
	}
	return nil
}
