package index

import (
	"context"
	"database/sql"
	"errors"
)

var errClosed = errors.New("index: closed")

// A pool opens up to some number of connections, as they are needed.
type pool struct {
	db       *DB
	idle     chan *conn
	unopened chan struct{}
}

func (db *DB) newPool(size int) *pool {
	p := &pool{db, make(chan *conn, size), make(chan struct{}, size)}
	for range size {
		p.unopened <- struct{}{}
	}
	return p
}

func (db *DB) connect(ctx context.Context) (*conn, error) {
	c := &conn{db: db, prepared: map[string]*sql.Stmt{}, outages: db.outages.Load()}
	var err error
	if c.raw, err = db.sql.Conn(ctx); err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		err = db.dialect.explain(err)
	}
	return c, err
}

// take prefers an idle connection. One that is older than an outage is likely dead, and is replaced.
func (p *pool) take(ctx context.Context) (c *conn, err error) {
	select {
	case c = <-p.idle:
	default:
		select {
		case c = <-p.idle:
		case <-p.unopened:
		case <-p.db.closed:
			return nil, errClosed
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if c != nil && c.outages == p.db.outages.Load() {
		return c, nil
	} else if c != nil {
		_ = c.close()
	}
	if c, err = p.db.connect(ctx); err != nil {
		p.unopened <- struct{}{}
		return nil, err
	}
	return c, nil
}

func (p *pool) give(c *conn) {
	if c.broken {
		_ = c.close()
		p.unopened <- struct{}{}
	} else {
		p.idle <- c
	}
}

func (p *pool) with(ctx context.Context, use func(*conn) error) error {
	c, err := p.take(ctx)
	if err != nil {
		return err
	}
	defer p.give(c)
	return use(c)
}

// close waits for the connections that are in use.
func (p *pool) close() error {
	var errs []error
	for range cap(p.idle) {
		select {
		case c := <-p.idle:
			if err := c.close(); p.db.fleet == nil { // A server that is gone loses nothing by it.
				errs = append(errs, err)
			}
		case <-p.unopened:
		}
	}
	return errors.Join(errs...)
}
