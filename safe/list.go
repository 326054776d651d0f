package safe

import (
	"context"
	"errors"
	"strings"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const maxPage = 1000

// ListOptions choose a page of a listing.
type ListOptions struct {
	Prefix string
	// Names that have Delimiter behind Prefix are folded into one prefix.
	Delimiter string
	// The page starts behind the name After or, given AfterID, behind that
	// version or upload of it.
	After, AfterID string
	Limit          int // items and prefixes together; 0 is the most, 1,000
}

// A Page is part of a listing, in the byte order of names.
type Page[T any] struct {
	Items    []T
	Prefixes []string
	// If there is more, Next and NextID are the After and AfterID for it.
	Truncated    bool
	Next, NextID string
}

// List returns the latest version of each name that is not deleted.
func (s *Safe) List(ctx context.Context, o ListOptions) (Page[Object], error) {
	if err := s.admitList(); err != nil {
		return Page[Object]{}, err
	}
	return readTogether(ctx, s, func(v index.View) (Page[Object], error) {
		return paginate(o, nil, func(span index.Span, add func(name, id string, item Object) error) error {
			return v.ScanListed(ctx, span, func(version record.Version) error { return add(version.Key.Name, "", s.object(version, true)) })
		})
	})
}

// ListVersions returns all versions and delete markers, each name's newest first.
func (s *Safe) ListVersions(ctx context.Context, o ListOptions) (Page[Object], error) {
	if err := s.admitList(); err != nil {
		return Page[Object]{}, err
	}
	return s.listVersions(ctx, o)
}

func (s *Safe) admitList() error {
	s.store.noteRequest()
	return s.mayRead()
}

func (s *Safe) listVersions(ctx context.Context, o ListOptions) (Page[Object], error) {
	return readTogether(ctx, s, func(v index.View) (Page[Object], error) {
		after, err := versionMarker(ctx, v, o)
		if err != nil {
			return Page[Object]{}, err
		}
		newest, err := v.LatestID(ctx, o.After)
		if err != nil && !errors.Is(err, index.ErrNone) {
			return Page[Object]{}, err
		}
		name := o.After
		return paginate(o, after, func(span index.Span, add func(name, id string, item Object) error) error {
			return v.ScanVersions(ctx, span, func(version record.Version) error {
				if version.Key.Name != name {
					name, newest = version.Key.Name, version.Key.ID
				}
				object := s.object(version, version.Key.ID == newest)
				return add(name, object.Version, object)
			})
		})
	})
}

func versionMarker(ctx context.Context, v index.View, o ListOptions) (*replica.ID, error) {
	if o.AfterID != NullVersion {
		return parseMarker(o.AfterID, ErrBadVersion)
	}
	null, err := v.NullVersion(ctx, o.After)
	if errors.Is(err, index.ErrNone) { // Its place is gone with it. Better to repeat than to skip.
		return &replica.ID{0xff}, nil
	}
	return &null.Key.ID, err
}

func parseMarker(text string, bad error) (*replica.ID, error) {
	if text == "" {
		return nil, nil
	}
	id, ok := replica.ParseID(text)
	if !ok {
		return nil, bad
	}
	return &id, nil
}

// ListUploads returns the unfinished uploads, each name's oldest first.
func (s *Safe) ListUploads(ctx context.Context, o ListOptions) (Page[Upload], error) {
	after, err := parseMarker(o.AfterID, ErrNoUpload)
	if err != nil {
		return Page[Upload]{}, err
	}
	return readTogether(ctx, s, func(v index.View) (Page[Upload], error) {
		return paginate(o, after, func(span index.Span, add func(name, id string, item Upload) error) error {
			return v.ScanUploads(ctx, span, func(u record.Upload) error { return add(u.Key.Name, u.Key.ID.String(), upload(u)) })
		})
	})
}

var (
	errPageFull = errors.New("the page is full")
	errSeek     = errors.New("the scan goes on behind a prefix")
)

// paginate seeks past each folded prefix, so a page costs the same however
// many names lie under it.
func paginate[T any](o ListOptions, afterID *replica.ID, scan func(index.Span, func(name, id string, item T) error) error) (Page[T], error) {
	limit := o.Limit
	if limit <= 0 || limit > maxPage {
		limit = maxPage
	}
	span := index.Span{From: o.Prefix, To: o.Prefix + afterAll}
	if o.After != "" && o.After >= o.Prefix {
		if span.From, span.After = o.After, afterID; afterID == nil {
			span.From += "\x00"
		}
	}
	var page Page[T]
	add := func(name, id string, item T) error {
		at := strings.Index(name[len(o.Prefix):], o.Delimiter)
		folded := o.Delimiter != "" && at >= 0
		if folded {
			name, id = name[:len(o.Prefix)+at+len(o.Delimiter)], ""
			if span.From, span.After = name+afterAll, nil; name <= o.After {
				return errSeek
			}
		}
		if len(page.Items)+len(page.Prefixes) == limit {
			return errPageFull
		}
		if page.Next, page.NextID = name, id; folded {
			page.Prefixes = append(page.Prefixes, name)
			return errSeek
		}
		page.Items = append(page.Items, item)
		return nil
	}
	for {
		switch err := scan(span, add); {
		case errors.Is(err, errSeek):
		case errors.Is(err, errPageFull):
			page.Truncated = true
			return page, nil
		default:
			page.Next, page.NextID = "", ""
			return page, err
		}
	}
}
