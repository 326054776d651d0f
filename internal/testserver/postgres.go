package testserver

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// PostgresPassword is in every URL of a Postgres, so that a test can look for it in logs.
const PostgresPassword = "postgres-test-password"

// A Postgres is a server whose collation does not sort by bytes.
type Postgres struct {
	*Server
	programs, data string
	owner          *user.User // nil unless the test runs as root, which PostgreSQL refuses
	schemas        atomic.Int64
}

// StartPostgres starts one with further settings, such as "fsync=off".
func StartPostgres(t testing.TB, settings ...string) *Postgres {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres") // The pattern is well formed.
	found = append([]string{"postgres"}, found...)
	p := &Postgres{Server: newServer(t), programs: filepath.Dir(program(t, found[len(found)-1], "postgresql"))}
	in := ""
	if _, isTest := t.(*testing.T); isTest {
		in = Scratch()
	}
	dir := plainTempDir(t, in)
	p.data, p.URL = filepath.Join(dir, "data"), fmt.Sprintf("postgres://test:%s@%s/postgres?sslmode=disable", PostgresPassword, p.Addr)
	if os.Getuid() == 0 {
		var err error
		p.owner, err = user.Lookup("nobody")
		must(t, err)
		uid, _ := strconv.Atoi(p.owner.Uid)
		must(t, os.Chown(dir, uid, -1))
	}
	p.Run("initdb", "--no-sync", "--username=test", "--auth=trust", "--encoding=UTF8", "--locale=C", "--locale-provider=icu", "--icu-locale=en", p.data)
	host, port, _ := net.SplitHostPort(p.Addr)
	args := []string{"-D", p.data, "-h", host, "-p", port, "-k", "", "-c", "max_connections=400"}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	p.run(func() func() { return p.serve(args) })
	return p
}

func (p *Postgres) command(name string, args ...string) *exec.Cmd {
	command := exec.CommandContext(context.Background(), filepath.Join(p.programs, name), args...)
	command.Dir, command.Env, command.SysProcAttr = filepath.Dir(p.data), []string{"LC_ALL=C"}, asUser(p.owner)
	return command
}

// Run runs one of PostgreSQL's programs, such as pg_dump, in a folder that it may write in.
func (p *Postgres) Run(name string, args ...string) {
	p.t.Helper()
	if output, err := p.command(name, args...).CombinedOutput(); err != nil {
		p.t.Fatalf("%s: %v\n%s", name, err, output)
	}
}

// serve's stop is a crash, as far as the server and its clients can tell.
func (p *Postgres) serve(args []string) (stop func()) {
	server := p.command("postgres", args...)
	must(p.t, server.Start())
	stop = func() {
		_ = server.Process.Signal(quit)
		_ = server.Wait()
	}
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := p.exec("SELECT 1"); err == nil {
			return stop
		} else if time.Now().After(deadline) {
			stop()
			must(p.t, err)
		}
	}
}

func (p *Postgres) exec(script string) error {
	ctx := context.Background()
	c, err := pgx.Connect(ctx, p.URL)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close(ctx) }()
	_, err = c.Exec(ctx, script)
	return err
}

// Exec runs SQL.
func (p *Postgres) Exec(script string) {
	p.t.Helper()
	must(p.t, p.exec(script))
}

// NewSchema returns an empty schema, and the URL of an index in it.
func (p *Postgres) NewSchema() (name, url string) {
	p.t.Helper()
	name = fmt.Sprint("index_", p.schemas.Add(1))
	p.Exec("CREATE SCHEMA " + name)
	return name, p.URL + "&search_path=" + name
}
