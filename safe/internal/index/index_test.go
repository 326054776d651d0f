package index

import (
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/testserver"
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

// exercise runs the statements of requests and routine jobs, and returns them.
func exercise(t *testing.T, db *DB) (tx *Tx, queries []string) {
	ctx, id, key := t.Context(), ID{1}, record.Key{Name: "a", ID: ID{1}}
	slices := []record.Slice{{Content: id}}
	ignore := func(record.Version) error { return nil }
	tx, err := db.Begin(ctx, id)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { tx.Rollback(ctx) })
	var firsts []record.NameChange
	for i := range bulkRows {
		firsts = append(firsts, record.NameChange{Version: &record.Version{Key: record.Key{Name: fmt.Sprint(i)}}})
	}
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
		failure(tx.ContentExtents(ctx, id, 1, 2)), failure(tx.ContentExtentsIn(ctx, id)), failure(tx.Refs(ctx, id, 1)),
		failure(tx.Dead(ctx, Segment{}, 1)), failure(tx.Sparse(ctx, 50, 0, 1)), failure(tx.HasVersions(ctx)), failure(tx.HasVersion(ctx, key)),
		tx.applyNames(ctx, firsts), failure(tx.NullVersions(ctx, "a")), failure(tx.Usable(ctx, id)), failure(tx.HasContent(ctx, id)),
		tx.putTombstone(ctx, key), tx.dropTombstone(ctx, key),
	} {
		if ignoreNone(err) != nil {
			t.Fatal(err)
		}
	}
	for query := range tx.prepared {
		if strings.Contains(query, " WHERE ") {
			queries = append(queries, query)
		}
	}
	return tx, queries
}

// PostgreSQL plans a statement once, and here while its tables are empty.
func TestNoStatementScansATableOnPostgreSQL(t *testing.T) {
	db, err := OpenFleet(t.Context(), FleetOptions{URL: testserver.StartPostgres(t, "fsync=off").URL, Rules: func() []byte { return []byte{1} }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	ctx, id := t.Context(), ID{1}
	_, err = Read(ctx, db, id, func(v View) (bool, error) {
		return true, errors.Join(failure(v.SafesWithExpired(ctx, time.Now())), failure(v.NamesIn(ctx, id, 1)), failure(v.Hidden(ctx, 1)))
	})
	apply(t, db, record.Changes{Placement: []record.PlacementChange{segment(7, 9)}})
	if err = errors.Join(err, failure(db.SegmentsOfShape(ctx, id, replica.Segment{}, 1)), failure(db.Shards(ctx, id, id, id, 1)),
		failure(db.Shapes(ctx)), failure(db.HasShard(ctx, id, id)), failure(db.Sample(ctx, ID{9}, 1, rand.New(rand.NewPCG(1, 1))))); err != nil {
		t.Fatal(err)
	}
	tx, queries := exercise(t, db)
	reader := <-db.readers.idle
	defer db.readers.give(reader)
	for query := range reader.prepared {
		if strings.Contains(query, "?") {
			queries = append(queries, query)
		}
	}
	// What is left to a filter may only pick among the rows of one name or id.
	picksAmongFew := regexp.MustCompile(`^Filter: \(+(lane|is_null|listed|segments) = \$?\d\)$|^Filter: \(\(safe = \$2\) AND \(lane = \$3\)\)$`)
	for i, query := range queries {
		query = db.dialect.translate(strings.TrimPrefix(query, "DECLARE scan NO SCROLL CURSOR FOR "))
		nulls := strings.Repeat(", NULL", len(slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`\$\d+`).FindAllString(query, -1))))))
		_, err := tx.raw.ExecContext(t.Context(), fmt.Sprintf("PREPARE p%d AS %s", i, query))
		plan, planErr := all(t.Context(), tx.conn, scanValue[string], fmt.Sprintf("EXPLAIN (COSTS OFF) EXECUTE p%d(%s)", i, nulls[2:]))
		if err != nil || planErr != nil || slices.ContainsFunc(plan, func(line string) bool {
			line = strings.TrimSpace(line)
			return strings.Contains(line, "Seq Scan") || strings.Contains(line, "Sort") || strings.Contains(line, "Filter:") && !strings.HasPrefix(line, "One-Time") && !picksAmongFew.MatchString(line)
		}) {
			t.Errorf("%s\n%s\n%v %v", query, strings.Join(plan, "\n"), err, planErr)
		}
		if strings.HasSuffix(query, "listed = 1 ORDER BY name") && !strings.HasPrefix(plan[0], "Index Only Scan") {
			t.Errorf("a listing reads the table:\n%s", strings.Join(plan, "\n"))
		}
	}
}

// Each statement must seek, and not scan or sort.
func TestNoStatementScansATable(t *testing.T) {
	db, _ := open(t)
	ctx := t.Context()
	tx, queries := exercise(t, db)
	for _, query := range queries {
		plan, err := all(ctx, tx.conn, func(rows *sql.Rows) (detail string, err error) {
			err = rows.Scan(new(int), new(int), new(int), &detail)
			return detail, err
		}, "EXPLAIN QUERY PLAN "+query, make([]any, 2*bulkRows)...)
		text := strings.Join(plan, "; ")
		bySafeAlone := strings.Contains(text, "(safe=?)") && !strings.HasSuffix(query, "safe = ? LIMIT 1")
		if err != nil || strings.Contains(strings.ReplaceAll(text, "SCAN CONSTANT ROW", ""), "SCAN") || strings.Contains(text, "TEMP B-TREE") || bySafeAlone {
			t.Errorf("%s\n\t%s %v", query, text, err)
		}
	}
}

func failure[T any](_ T, err error) error { return err }

func TestVersionsInBulkEndAsTheyDoOneByOne(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var changes record.Changes
	for i := range 20 * bulkRows {
		key := record.Key{Name: fmt.Sprint(i), ID: ID{byte(random.Uint32()), byte(i), byte(i >> 8)}}
		if random.IntN(2*bulkRows) == 0 { // A name comes again, from this run or an earlier one.
			key.Name = fmt.Sprint(i - random.IntN(2*bulkRows))
		}
		changes.Name(record.NameChange{Version: &record.Version{Key: key, Info: record.Info{DeleteMarker: i%7 == 0}}})
	}
	var listed [2][]record.Key
	for i, size := range []int{changes.Len(), bulkRows - 1} {
		db, _ := open(t)
		for names := range slices.Chunk(changes.Names, size) {
			apply(t, db, record.Changes{Names: names})
		}
		_, err := ReadTogether(t.Context(), db, ID{1}, func(v View) (bool, error) {
			return true, v.ScanListed(t.Context(), Span{To: "z"}, func(v record.Version) error {
				listed[i] = append(listed[i], v.Key)
				return nil
			})
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if len(listed[0]) < changes.Len()/2 || !slices.Equal(listed[0], listed[1]) {
		t.Errorf("in bulk %d are listed, and one by one %d others", len(listed[0]), len(listed[1]))
	}
}
