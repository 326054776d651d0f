// Package cache keeps ranges of remote shards on the local disk.
//
// Each shard is a sparse file. The cache does not know which ranges it holds:
// a reader checks what it gets against the shard's root, as it would a
// backend's answer, and a hole or a torn write fails that check.
package cache

import (
	"container/list"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// A Cache is bounded in size and age. A nil Cache can be read and written, and holds nothing.
type Cache struct {
	dir string
	now func() time.Time

	mu     sync.Mutex
	limit  int64
	maxAge time.Duration
	used   int64
	byUse  list.List // of *file, least recently used first
	byName map[string]*list.Element
}

var errTooLarge = errors.New("the blob is larger than the cache")

type file struct {
	name    string
	size    int64
	created time.Time
}

// Open returns the cache in dir, with what an earlier run left there. A limit
// of 0 turns it off, and a maxAge of 0 sets no age.
func Open(dir string, limit int64, maxAge time.Duration, now func() time.Time) (*Cache, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var files []*file
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			files = append(files, &file{entry.Name(), info.Size(), info.ModTime()})
		}
	}
	slices.SortFunc(files, func(a, b *file) int { return a.created.Compare(b.created) })
	c := &Cache{dir: dir, limit: max(0, limit), maxAge: maxAge, now: now, byName: map[string]*list.Element{}}
	for _, f := range files {
		c.add(f)
	}
	c.Expire()
	return c, nil
}

// Limit changes the bounds that Open was given.
func (c *Cache) Limit(limit int64, maxAge time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit, c.maxAge = max(0, limit), maxAge
	c.evict()
}

// Read fills dst with whatever lies at offset, and says whether it could.
func (c *Cache) Read(name string, offset int64, dst []byte) bool {
	if c == nil || !c.touch(name) {
		return false
	}
	f, err := os.Open(filepath.Join(c.dir, name))
	if err != nil {
		return false
	}
	defer f.Close()
	_, err = f.ReadAt(dst, offset)
	return err == nil
}

// Write keeps a range of a blob of that size. A failure is only a later miss.
func (c *Cache) Write(name string, size, offset int64, data []byte) {
	if c == nil {
		return
	}
	if f, err := c.open(name, size); err == nil {
		_, _ = f.WriteAt(data, offset)
		_ = f.Close()
	}
}

// Expire removes the files that are too old.
func (c *Cache) Expire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, element := range c.byName {
		if c.expired(element) {
			c.remove(element)
		}
	}
}

// open holds the lock, so that no file is created after its eviction.
func (c *Cache) open(name string, size int64) (*os.File, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if size > c.limit {
		return nil, errTooLarge
	}
	if _, ok := c.byName[name]; !ok {
		c.add(&file{name, size, c.now()})
	}
	f, err := os.OpenFile(filepath.Join(c.dir, name), os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		_ = f.Truncate(size) // So that the next run counts it at its whole size.
	}
	return f, err
}

func (c *Cache) touch(name string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	element, ok := c.byName[name]
	if !ok {
		return false
	}
	if c.expired(element) {
		c.remove(element)
		return false
	}
	c.byUse.MoveToBack(element)
	return true
}

func (c *Cache) expired(element *list.Element) bool {
	return c.maxAge > 0 && c.now().Sub(element.Value.(*file).created) > c.maxAge
}

func (c *Cache) add(f *file) {
	c.byName[f.name] = c.byUse.PushBack(f)
	c.used += f.size
	c.evict()
}

func (c *Cache) evict() {
	for c.used > c.limit {
		c.remove(c.byUse.Front())
	}
}

func (c *Cache) remove(element *list.Element) {
	f := c.byUse.Remove(element).(*file)
	delete(c.byName, f.name)
	c.used -= f.size
	_ = os.Remove(filepath.Join(c.dir, f.name))
}
