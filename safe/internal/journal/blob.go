package journal

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

var errDamaged = errors.New("its bytes do not match its name")

// A blob is a file of the log, as its name describes it. The name ends in a
// hash of the bytes, so a fork overwrites nothing and any copy can be checked.
type blob struct {
	kind  kind
	first uint64   // the first entry of a run, the number of a part, or 1
	last  position // the last entry that it holds or stands for
	sum   [16]byte
}

func newBlob(k kind, first uint64, last position, data []byte) blob {
	return blob{k, first, last, sumOf(data)}
}

func sumOf(data []byte) [16]byte {
	sum := blake3.Sum256(data)
	return [16]byte(sum[:16])
}

// name sorts by the last entry, so that what is new lists last.
func (b blob) name() string {
	return fmt.Sprintf("%016x-%016x-%c-%016x-%x", b.last.Seq, b.last.Epoch, b.kind, b.first, b.sum)
}

func parseBlob(name string) (b blob, ok bool) {
	fields := strings.Split(name, "-")
	if len(fields) != 5 || len(fields[2]) != 1 {
		return b, false
	}
	b.last.Seq, _ = strconv.ParseUint(fields[0], 16, 64)
	b.last.Epoch, _ = strconv.ParseUint(fields[1], 16, 64)
	b.first, _ = strconv.ParseUint(fields[3], 16, 64)
	sum, _ := hex.DecodeString(fields[4])
	copy(b.sum[:], sum)
	b.kind = kind(fields[2][0])
	return b, b.name() == name && (b.kind == kindRun || b.kind == kindPart || b.kind == kindCheckpoint)
}

// Intact says whether data is the log blob that a full name stands for. That takes no key.
func Intact(name string, data []byte) bool {
	_, rest, _ := strings.Cut(path.Base(name), "-")
	b, ok := parseBlob(rest)
	return ok && b.sum == sumOf(data)
}

func (b blob) covers(seq uint64) bool {
	return b.kind == kindRun && b.first <= seq && seq <= b.last.Seq
}

func (b blob) indexed(size int) index.LogBlob {
	return index.LogBlob{Name: b.name(), Size: int64(size)}
}

// compare orders positions as recovery prefers them: a later epoch seals an earlier one.
func (p position) compare(other position) int {
	return cmp.Or(cmp.Compare(p.Epoch, other.Epoch), cmp.Compare(p.Seq, other.Seq))
}

// A listing is what the mirrors that answered hold.
type listing struct {
	mirrors []replica.Mirror // cheapest first
	blobs   map[blob][]holding
}

// A holding is one mirror's copy of a blob.
type holding struct {
	mirror replica.Mirror
	size   int64
}

func (ls listing) listed(id replica.ID) bool {
	return slices.ContainsFunc(ls.mirrors, func(m replica.Mirror) bool { return m.ID == id })
}

// where returns the blobs that match, the latest position first.
func (ls listing) where(match func(blob) bool) []blob {
	var found []blob
	for b := range ls.blobs {
		if match(b) {
			found = append(found, b)
		}
	}
	slices.SortFunc(found, func(a, b blob) int {
		return cmp.Or(b.last.compare(a.last), cmp.Compare(a.kind, b.kind), cmp.Compare(a.first, b.first), slices.Compare(a.sum[:], b.sum[:]))
	})
	return found
}

// A mirror that lists more than this is not believed.
const maxListed = 2_000_000

// list asks the online backends that ask accepts. One that fails is left out.
func (l *Log) list(ctx context.Context, ask func(replica.ID) bool) listing {
	mirrors := l.online(ask)
	found, errs := make([]map[blob]int64, len(mirrors)), make([]error, len(mirrors))
	parallel.Each(mirrors, func(i int, m replica.Mirror) {
		found[i] = map[blob]int64{}
		errs[i] = m.List(ctx, l.sealer().prefix, func(info backends.Info) error {
			if b, ok := parseBlob(strings.TrimPrefix(info.Name, l.sealer().prefix)); ok {
				found[i][b] = info.Size
			}
			if len(found[i]) > maxListed {
				return fmt.Errorf("more than %d log blobs", maxListed)
			}
			return nil
		})
	})
	ls := listing{blobs: map[blob][]holding{}}
	for i, m := range mirrors {
		if errs[i] != nil {
			if ctx.Err() == nil {
				l.logger.Warn("a mirror could not be listed", "backend", m.Name, "error", errs[i])
			}
			continue
		}
		ls.mirrors = append(ls.mirrors, m)
		for b, size := range found[i] {
			ls.blobs[b] = append(ls.blobs[b], holding{m, size})
		}
	}
	return ls
}

func (l *Log) online(accept func(replica.ID) bool) []replica.Mirror {
	return slices.DeleteFunc(l.pool.Mirrors(), func(m replica.Mirror) bool { return !m.Serves(l.sealer().lane) || !accept(m.ID) })
}

func anyBackend(replica.ID) bool { return true }

// fetch returns a blob's bytes from the first holder that has them whole.
func (l *Log) fetch(ctx context.Context, b blob, holdings []holding) ([]byte, error) {
	errs := []error{fmt.Errorf("log blob %s cannot be read from any mirror", b.name())}
	for _, h := range holdings {
		data, err := l.fetchFrom(ctx, b, h)
		if err == nil {
			return data, nil
		}
		errs = append(errs, fmt.Errorf("on %q: %s", h.mirror.Name, err.Error()))
	}
	return nil, errors.Join(errs...)
}

func (l *Log) fetchFrom(ctx context.Context, b blob, h holding) ([]byte, error) {
	if h.size < 0 || h.size > backends.MaxBlobSize {
		return nil, errDamaged
	}
	data := make([]byte, h.size)
	if err := h.mirror.Get(ctx, l.nameOf(b), 0, data); err != nil {
		return nil, err
	}
	if sumOf(data) != b.sum {
		return nil, errDamaged
	}
	return data, nil
}

// read returns a blob's entries, checked, and as its name says they are.
func (l *Log) read(ctx context.Context, b blob, holdings []holding) (entries []entry, size int, err error) {
	data, err := l.fetch(ctx, b, holdings)
	if err != nil {
		return nil, 0, err
	}
	raws, err := split(data)
	for i := 0; i < len(raws) && err == nil; i++ {
		var e entry
		if e, err = l.sealer().open(raws[i]); err == nil && (e.Kind != b.kind || i > 0 && (b.kind != kindRun || e.Prev != entries[i-1].hash)) {
			err = errMalformed
		}
		entries = append(entries, e)
	}
	if err == nil && (entries[len(entries)-1].At != b.last || b.kind == kindRun && entries[0].At.Seq != b.first) {
		err = errMalformed
	}
	if err != nil {
		return nil, 0, fmt.Errorf("log blob %s: %w", b.name(), err)
	}
	return entries, len(data), nil
}
