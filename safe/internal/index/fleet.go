package index

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
)

//go:embed fleet.sql
var fleetTables string

const (
	defaultLease  = 10 * time.Second
	beatsPerLease = 10
)

// FleetOptions describe this gateway to the others.
type FleetOptions struct {
	URL string
	// Lease is how long the others wait for this gateway when it falls silent. 0 is ten seconds.
	Lease time.Duration
	// Rules returns a digest of the settings that all gateways should agree on.
	Rules func() []byte
	// Lost is called when this gateway has a new lease after the others gave it
	// up for dead, and so may have collected what it had pinned.
	Lost func()
}

// A Fleet is this gateway's place among those that share a database. The
// database's clock alone says whose lease has run out.
type Fleet struct {
	FleetOptions
	db      *DB
	config  *pgx.ConnConfig
	process string
	lease   atomic.Pointer[ID]
	serving atomic.Bool
	roll    atomic.Pointer[[]gateway]

	// The lease and the news have connections of their own, which no load can take.
	beating, listening *pool
	stop               context.CancelFunc
	stopped            sync.WaitGroup
}

type gateway struct {
	lease   ID
	rules   []byte
	serving bool
}

// OpenFleet opens or creates the index in a PostgreSQL database, and takes a lease there.
func OpenFleet(ctx context.Context, o FleetOptions) (*DB, error) {
	config, err := parsePostgres(o.URL)
	if err != nil {
		return nil, err
	}
	f := &Fleet{FleetOptions: o, config: config}
	f.Lease = cmp.Or(o.Lease, defaultLease)
	schema, err := currentSchema(ctx, config)
	if err != nil {
		return nil, err
	}
	f.process = processPrefix(schema) + replica.NewID().String()
	config.RuntimeParams["application_name"] = f.process
	db := openPostgres(config)
	f.db, f.beating, f.listening, db.fleet, db.schema = db, db.newPool(1), db.newPool(2), f, schema
	if err = db.migratePostgres(ctx, "", fleetTables); err == nil {
		err = f.beat(ctx)
	}
	beats, stop := context.WithCancel(context.WithoutCancel(ctx))
	if f.stop = stop; err != nil {
		return nil, errors.Join(err, db.Close())
	}
	f.stopped.Go(func() {
		for pause.For(beats, f.Lease/beatsPerLease) {
			_ = f.beat(beats) // Requests find out for themselves that the database is down.
		}
	})
	return db, nil
}

func currentSchema(ctx context.Context, config *pgx.ConnConfig) (string, error) {
	db := openPostgres(config)
	defer func() { _ = db.Close() }()
	schema, err := Read(ctx, db, ID{}, func(v View) (string, error) {
		return one(ctx, v.conn, scanValue[string], "SELECT coalesce(current_schema(), '')")
	})
	if err == nil && schema == "" {
		err = errors.New("the database has no schema that this user may use; create the one that search_path names")
	}
	return schema, err
}

func processPrefix(schema string) string {
	return fmt.Sprintf("p2cstore %016x ", uint64(lockKey(schema, "fleet")))
}

// Guest opens the index of a joined safe in the same database, under the same lease.
func (f *Fleet) Guest(ctx context.Context, safe ID) (*DB, error) {
	config, schema := f.config.Copy(), fmt.Sprintf("p2c_%016x_%v", uint64(lockKey(f.db.schema, "fleet")), safe)
	config.RuntimeParams["search_path"] = pgx.Identifier{schema}.Sanitize() + ", " + pgx.Identifier{f.db.schema}.Sanitize()
	db := openPostgres(config)
	db.fleet, db.schema, db.outages = f, schema, f.db.outages
	if err := db.migratePostgres(ctx, schema, ""); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Fleet returns nil for an index that one process has to itself.
func (db *DB) Fleet() *Fleet { return db.fleet }

// beat renews the lease, and cuts off the gateways whose own has run out.
func (f *Fleet) beat(ctx context.Context) error {
	return f.beating.with(ctx, func(c *conn) error {
		defer c.limit(f.Lease / 2)()
		if err := f.renew(ctx, c); err != nil {
			return err
		}
		if err := c.exec(ctx, "DELETE FROM gateways WHERE expires < now()"); err != nil {
			return err
		}
		// That ends their locks, and any transaction that they would go on with.
		err := c.exec(ctx, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND usename = current_user
			AND starts_with(application_name, ?) AND application_name NOT IN (SELECT process FROM gateways) AND state_change < now() - make_interval(secs => ?)`,
			processPrefix(f.db.schema), f.Lease.Seconds()/2)
		if err != nil {
			return err
		}
		roll, err := all(ctx, c, func(rows *sql.Rows) (g gateway, err error) {
			err = rows.Scan(into(&g.lease), &g.rules, &g.serving)
			return g, err
		}, "SELECT lease, rules, serving FROM gateways")
		if err == nil {
			f.roll.Store(&roll)
		}
		return err
	})
}

// renew never brings back a lease that is gone: the others have stopped asking for its pins.
func (f *Fleet) renew(ctx context.Context, c *conn) error {
	old := f.lease.Load()
	if old != nil {
		held, err := c.exists(ctx, "UPDATE gateways SET expires = now() + make_interval(secs => ?), serving = ?, rules = ? WHERE lease = ? RETURNING 1",
			f.Lease.Seconds(), f.serving.Load(), f.Rules(), old[:])
		if err != nil || held {
			return err
		}
	}
	lease := replica.NewID()
	err := c.exec(ctx, "INSERT INTO gateways SELECT ?, ?, now() + make_interval(secs => ?), ?, ?, 0, '' FROM fleet",
		lease[:], f.process, f.Lease.Seconds(), f.Rules(), f.serving.Load())
	if err != nil {
		return err
	}
	if old != nil {
		f.Lost()
	}
	f.lease.Store(&lease)
	return nil
}

func (f *Fleet) leave() {
	f.stop()
	f.stopped.Wait()
	if lease := f.lease.Load(); lease != nil {
		_ = f.beating.with(context.Background(), func(c *conn) error { // Else it runs out.
			defer c.limit(f.Lease / 2)()
			return c.exec(context.Background(), "DELETE FROM gateways WHERE lease = ?", lease[:])
		})
	}
	_, _ = f.beating.close(), f.listening.close()
}

// Serve says whether this gateway takes its share of the background work.
func (f *Fleet) Serve(serving bool) { f.serving.Store(serving) }

// OnDuty says whether a job falls to this gateway. Each goes to one of those
// that serve, and only the jobs of one that leaves change hands. It shares out
// work, and is no lock.
func (f *Fleet) OnDuty(job string) bool {
	me := *f.lease.Load()
	lot := func(lease ID) string {
		sum := sha256.Sum256(append(lease[:], job...))
		return string(sum[:])
	}
	return !slices.ContainsFunc(*f.roll.Load(), func(g gateway) bool { return g.serving && lot(g.lease) > lot(me) })
}

// Gateways counts those with a lease, and those of them whose rules are not this one's.
func (f *Fleet) Gateways() (all, differing int) {
	for _, g := range *f.roll.Load() {
		if all++; g.serving && !bytes.Equal(g.rules, f.Rules()) {
			differing++
		}
	}
	return all, differing
}

// Alone says whether no other gateway has a lease.
func (f *Fleet) Alone() bool { return len(*f.roll.Load()) == 1 }
