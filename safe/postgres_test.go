package safe

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/p2cstore/p2cstore/internal/testserver"
)

// With this set to a database's URL, each home of each test has its index in a schema there.
const databaseVariable = "P2CSTORE_TEST_DATABASE"

// TestOnPostgreSQL runs this package's tests again, with those of a fleet, in a
// process of their own. It leaves out the slow ones, unless P2CSTORE_SLOW_ON_POSTGRES is set.
func TestOnPostgreSQL(t *testing.T) {
	t.Parallel()
	if os.Getenv(databaseVariable) != "" {
		t.Skip("this is that process")
	}
	server := testserver.StartPostgres(t, "fsync=off", "max_locks_per_transaction=256")
	args := []string{"-test.timeout=" + flag.Lookup("test.timeout").Value.String()}
	if os.Getenv("P2CSTORE_SLOW_ON_POSTGRES") == "" {
		args = append(args, "-test.short")
	}
	again := exec.CommandContext(t.Context(), os.Args[0], args...)
	again.Env = append(os.Environ(), databaseVariable+"="+server.URL)
	if output, err := again.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func onPostgres() bool { return os.Getenv(databaseVariable) != "" }

func (w *world) execSQL(script string) {
	w.t.Helper()
	ctx := context.WithoutCancel(w.ctx)
	c, err := pgx.Connect(ctx, os.Getenv(databaseVariable))
	w.must(err)
	defer c.Close(ctx)
	_, err = c.Exec(ctx, script)
	w.must(err)
}

func schemaOf(dir string) string {
	return strings.ReplaceAll(filepath.Base(filepath.Dir(dir))+"_"+filepath.Base(dir), "-", "_")
}

// indexOf returns the Options.Index of a home.
func (w *world) indexOf(dir string) string {
	if !onPostgres() {
		return ""
	}
	w.execSQL("CREATE SCHEMA IF NOT EXISTS " + schemaOf(dir))
	return os.Getenv(databaseVariable) + "&search_path=" + schemaOf(dir)
}

// copySchema makes one index what another is at this moment, as a restore from a backup would.
func (w *world) copySchema(from, to string) {
	w.t.Helper()
	w.execSQL(fmt.Sprintf(`BEGIN ISOLATION LEVEL REPEATABLE READ; CREATE SCHEMA IF NOT EXISTS %[2]s;
		DO $$ DECLARE t text; BEGIN FOR t IN SELECT tablename FROM pg_tables WHERE schemaname = '%[1]s' LOOP
			EXECUTE format('CREATE TABLE IF NOT EXISTS %[2]s.%%I (LIKE %[1]s.%%I INCLUDING ALL)', t, t);
			IF t <> 'gateways' THEN EXECUTE format('TRUNCATE %[2]s.%%I; INSERT INTO %[2]s.%%I SELECT * FROM %[1]s.%%I', t, t, t); END IF;
		END LOOP; END $$; COMMIT`, schemaOf(from), schemaOf(to)))
}

// indexHolds looks for some bytes in a stopped store's index.
func (w *world) indexHolds(sought []byte) bool {
	w.t.Helper()
	if !onPostgres() {
		index, err := os.ReadFile(filepath.Join(w.options.Dir, "index.db"))
		w.must(err)
		return bytes.Contains(index, sought)
	}
	c, err := pgx.Connect(w.ctx, os.Getenv(databaseVariable)+"&xmlbinary=hex")
	w.must(err)
	defer c.Close(w.ctx)
	var dump string
	w.must(c.QueryRow(w.ctx, "SELECT schema_to_xml($1, false, false, '')::text", schemaOf(w.options.Dir)).Scan(&dump))
	return strings.Contains(dump, fmt.Sprintf("%X", sought))
}
