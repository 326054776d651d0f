package index

import (
	"database/sql"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

func open(t *testing.T) (db *DB, path string) {
	path = filepath.Join(t.TempDir(), "a ?#% b.db")
	db, err := Open(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db, path
}

func apply(t *testing.T, db *DB, changes record.Changes) {
	t.Helper()
	if err := db.Update(t.Context(), ID{1}, func(tx *Tx) error { return tx.Apply(t.Context(), changes) }); err != nil {
		t.Fatal(err)
	}
}

func segment(n byte, size int64) record.PlacementChange {
	return record.PlacementChange{Segment: &replica.Segment{ID: ID{n}, Size: size, Layouts: []replica.Layout{
		{Code: replica.Code{K: 1}, Shards: []replica.Shard{{Backend: ID{9}, Name: ID{n}}}},
	}}}
}

func TestNewerSchemaIsRefused(t *testing.T) {
	db, path := open(t)
	if _, err := db.sql.ExecContext(t.Context(), "PRAGMA user_version = 999"); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(t.Context(), path); err == nil || !strings.Contains(err.Error(), "upgrade p2cstore") {
		t.Fatalf("got %v", err)
	}
}

func TestSamplesAreUniformOverBytesAfterDeletions(t *testing.T) {
	db, _ := open(t)
	var changes record.Changes
	changes.Placement = append(changes.Placement, segment(1, 16<<20), segment(2, 1000), segment(3, 16<<20), segment(4, 9000),
		record.PlacementChange{DropSegment: &ID{1}}, record.PlacementChange{DropSegment: &ID{3}})
	apply(t, db, changes)
	apply(t, db, record.Changes{Placement: []record.PlacementChange{segment(5, 10_000)}})
	sample, err := db.Sample(t.Context(), ID{9}, 2000, rand.New(rand.NewPCG(1, 1)))
	if err != nil {
		t.Fatal(err)
	}
	drawn := map[byte]int{}
	for _, b := range sample {
		drawn[b.Name[0]]++
	}
	for name, want := range map[byte]int{2: 100, 4: 900, 5: 1000} {
		if drawn[name] < want*3/4 || drawn[name] > want*5/4 {
			t.Errorf("shard %d was drawn %d times, want about %d", name, drawn[name], want)
		}
	}
}

// Each statement that a request or a routine job runs must seek, and not scan or sort.
func TestNoStatementScansATable(t *testing.T) {
	db, _ := open(t)
	ctx, id, key := t.Context(), ID{1}, record.Key{Name: "a", ID: ID{1}}
	slices := []record.Slice{{Content: id}}
	ignore := func(record.Version) error { return nil }
	tx, err := db.Begin(ctx, id)
	if err != nil {
		t.Fatal(err)
	}
	defer tx.Rollback(ctx)
	_, err = tx.Decide(ctx, record.Changes{
		Placement: []record.PlacementChange{segment(1, 9), segment(1, 9), {Content: &record.Content{ID: id, Extents: []replica.Extent{{Segment: id, Length: 1}}}}},
		Names: []record.NameChange{
			{Version: &record.Version{Key: key, Body: record.Body{Slices: slices}}}, {Version: &record.Version{Key: record.Key{Name: "a", ID: ID{2}}}}, {DropVersion: &key},
			{Upload: &record.Upload{Key: key}}, {Part: &record.Part{Upload: key, Slices: slices}}, {DropUpload: &key},
		},
	})
	for _, err := range []error{
		err, tx.settleLiveness(ctx), tx.settleCounts(ctx), tx.dropSegment(ctx, id), tx.settleCounts(ctx), tx.closeUp(ctx, id),
		tx.ScanListed(ctx, Span{To: "z"}, ignore), tx.ScanVersions(ctx, Span{To: "z", After: &id}, ignore),
		tx.ScanUploads(ctx, Span{To: "z", After: &id}, nil),
		failure(tx.Latest(ctx, "a")), failure(tx.NullVersion(ctx, "a")), failure(tx.WithHash(ctx, id[:], 1)),
		failure(tx.Expired(ctx, time.Now(), 1)), failure(tx.IdleUploads(ctx, time.Now(), 1)), failure(tx.Parts(ctx, id, 0, 1)),
		failure(tx.Pieces(ctx, id, 1, 2)), failure(tx.PiecesIn(ctx, id)), failure(tx.Refs(ctx, id, 1)),
		failure(tx.Dead(ctx, Segment{}, 1)), failure(tx.Sparse(ctx, 50, 0, 1)), failure(tx.HasVersions(ctx)),
		tx.putTombstone(ctx, key), tx.dropTombstone(ctx, key),
	} {
		if ignoreNone(err) != nil {
			t.Fatal(err)
		}
	}
	var queries []string
	for query := range tx.prepared {
		queries = append(queries, query)
	}
	for _, query := range queries {
		plan, err := all(ctx, tx.conn, func(rows *sql.Rows) (detail string, err error) {
			err = rows.Scan(new(int), new(int), new(int), &detail)
			return detail, err
		}, "EXPLAIN QUERY PLAN "+query, make([]any, 12)...)
		text := strings.Join(plan, "; ")
		bySafeAlone := strings.Contains(text, "(safe=?)") && !strings.HasSuffix(query, "safe = ? LIMIT 1")
		if err != nil || strings.Contains(text, "SCAN") || strings.Contains(text, "TEMP B-TREE") || bySafeAlone {
			t.Errorf("%s\n\t%s %v", query, text, err)
		}
	}
}

func failure[T any](_ T, err error) error { return err }
