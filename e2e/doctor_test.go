package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

type finding struct{ Check, Subject, Severity, Text, Fix string }

func TestDoctorSaysHowToFixWhatItFinds(t *testing.T) {
	t.Parallel()
	folders, gone := testgateway.NewFolders(t.TempDir(), 2), testserver.S3(t)
	gone.Stop()
	locked := binary.NewHome(t, "").Serve()
	clouds := gone.TOML("gone") + "[[backend]]\nurl = 's3://locked'\nendpoint = '" + locked.S3 + "'\naccess_key = 'me'\nsecret_key = 'hunter2'\n"
	home := binary.NewHome(t, folders.TOML()+clouds)
	examine := func(exit int, want ...finding) {
		t.Helper()
		result := home.Exits(exit, "doctor", "--json")
		found := testgateway.Decode[[]finding](t, result)
		for _, w := range want {
			if !slices.ContainsFunc(found, func(f finding) bool {
				return f.Check == w.Check && strings.HasSuffix(f.Subject, w.Subject) && f.Severity == w.Severity && strings.Contains(f.Fix, w.Fix)
			}) || strings.Contains(result.Stdout, "hunter2") {
				t.Errorf("%+v is missing, or a secret shows: %s", w, result.Stdout)
			}
		}
	}
	examine(exitDegraded,
		finding{"backend", "a", "ok", "", ""}, finding{"backend", "gone", "problem", "", "firewall"}, finding{"backend", "locked", "problem", "", "s3:PutObject"},
		finding{"disks", "a, b", "warning", "", "domain"}, finding{"space", "a", "ok", "", ""}, finding{"home", "", "warning", "", "serve"})
	if _, err := os.Stat(home.Dir); err == nil {
		t.Error("the doctor made a home")
	}

	must(t, os.WriteFile(home.ConfigFile, []byte(folders[:1].TOML()+"domain = 'pc'\n"+folders[1:].TOML()+"domain = 'PC'\n"), 0o600))
	gateway := home.Serve()
	examine(0, finding{"disks", "a, b", "ok", "", ""}, finding{"recovery key", "", "warning", "", "--saved"}, finding{"data", "", "warning", "", "Add"})
	gateway.Stop()
	destroy(t, folders[1])
	must(t, os.Chmod(filepath.Join(home.Dir, "recovery.key"), 0o644))
	examine(exitDegraded, finding{"backend", "b", "problem", "", "mounted"}, finding{"recovery key", "", "problem", "", "chmod 600"})
	if _, err := os.Stat(string(folders[1])); err == nil {
		t.Error("the doctor wrote to an empty mount point")
	}
}
