// Package records keeps small typed records in the store's hidden safe. Each is
// an empty object with JSON in its metadata, so it rides in the log, and a
// look-up or a listing needs only the index.
package records

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/safe"
)

const (
	purpose = "content"
	field   = "record"
	// Most listings stop at their first record.
	firstPage, laterPages = 4, 500
)

var errChanged = errors.New("the record was changed meanwhile")

// A Table is the records of one type, whose objects' names start with KIND/.
type Table[T any] struct {
	store  *safe.Store
	prefix string
}

// Open returns a table. The safe is made by the first write.
func Open[T any](store *safe.Store, kind string) Table[T] { return Table[T]{store, kind + "/"} }

// Get says whether there is a record, and returns it.
func (t Table[T]) Get(ctx context.Context, key string) (value T, found bool, err error) {
	text, err := t.text(ctx, key)
	if err != nil || text == "" {
		return value, false, err
	}
	value, err = t.decode(key, text)
	return value, err == nil, err
}

// text returns "" for a record that is not there.
func (t Table[T]) text(ctx context.Context, key string) (string, error) {
	in, err := t.store.SystemSafe(purpose)
	var object safe.Object
	if err == nil {
		object, err = in.Stat(ctx, t.prefix+key, "")
	}
	// A listing of a read-only home is silent about what it may lack, and this must agree with it.
	if errors.Is(err, safe.ErrNoSafe) || errors.Is(err, safe.ErrNotFound) || errors.Is(err, safe.ErrReadOnly) {
		return "", nil
	}
	return object.Metadata[field], err
}

func (t Table[T]) decode(key, text string) (value T, err error) {
	if err = json.Unmarshal([]byte(text), &value); err != nil {
		err = fmt.Errorf("the record %q: %w", t.prefix+key, err)
	}
	return value, err
}

// Put writes a record, unless it is there already.
func (t Table[T]) Put(ctx context.Context, key string, value T) error {
	return t.Change(ctx, key, func(T, bool) (T, error) { return value, nil })
}

// PutUntil writes a record that the store deletes some time after expires.
func (t Table[T]) PutUntil(ctx context.Context, key string, value T, expires time.Time) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return t.write(ctx, key, string(text), safe.PutOptions{Attributes: safe.Attributes{Expires: expires}})
}

// Change replaces a record atomically. change runs again if another writer came first.
func (t Table[T]) Change(ctx context.Context, key string, change func(old T, found bool) (T, error)) error {
	for {
		var value T
		before, err := t.text(ctx, key)
		if err == nil && before != "" {
			value, err = t.decode(key, before)
		}
		if err == nil {
			value, err = change(value, before != "")
		}
		if err != nil {
			return err
		}
		after, err := json.Marshal(value)
		if err != nil || string(after) == before {
			return err
		}
		err = t.write(ctx, key, string(after), safe.PutOptions{If: func(now *safe.Object) error {
			if now == nil && before == "" || now != nil && now.Metadata[field] == before {
				return nil
			}
			return errChanged
		}})
		if !errors.Is(err, errChanged) {
			return err
		}
	}
}

func (t Table[T]) write(ctx context.Context, key, text string, options safe.PutOptions) error {
	in, err := t.store.EnsureSystemSafe(ctx, purpose)
	if err != nil {
		return err
	}
	options.Metadata = map[string]string{field: text}
	_, err = in.Put(ctx, t.prefix+key, strings.NewReader(""), options)
	return err
}

// Delete removes a record, and says whether it was there.
func (t Table[T]) Delete(ctx context.Context, key string) (bool, error) {
	in, err := t.store.SystemSafe(purpose)
	var removed safe.Object
	if err == nil {
		removed, err = in.Delete(ctx, t.prefix+key, safe.DeleteOptions{})
	}
	if errors.Is(err, safe.ErrNoSafe) {
		return false, nil
	}
	return removed.Name != "", err
}

// A Row is a record, and the part of its key behind the prefix that was scanned.
type Row[T any] struct {
	Key   string
	Value T
}

// Scan yields the records under a prefix, in order, from behind the Key after.
// It holds one page at a time, and ends at the first error.
func (t Table[T]) Scan(ctx context.Context, prefix, after string) iter.Seq2[Row[T], error] {
	return func(yield func(Row[T], error) bool) {
		in, err := t.store.SystemSafe(purpose)
		if err != nil {
			return // Nothing was ever written.
		}
		options := safe.ListOptions{Prefix: t.prefix + prefix, After: t.prefix + prefix + after, Limit: firstPage}
		for more := true; more; {
			page, err := in.List(ctx, options)
			if err != nil {
				yield(Row[T]{}, err)
				return
			}
			for _, object := range page.Items {
				key := strings.TrimPrefix(object.Name, options.Prefix)
				value, err := t.decode(prefix+key, object.Metadata[field])
				if !yield(Row[T]{key, value}, err) || err != nil {
					return
				}
			}
			more, options.After, options.Limit = page.Truncated, page.Next, laterPages
		}
	}
}

// Rows returns up to limit of what Scan yields.
func (t Table[T]) Rows(ctx context.Context, prefix, after string, limit int) ([]Row[T], error) {
	var rows []Row[T]
	for row, err := range t.Scan(ctx, prefix, after) {
		if err != nil {
			return nil, err
		}
		if rows = append(rows, row); len(rows) == limit {
			break
		}
	}
	return rows, nil
}
