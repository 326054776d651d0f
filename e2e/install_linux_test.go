package e2e

import (
	"debug/elf"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// build runs a script with this user's Go settings and caches, for as long as it takes.
func build(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "sh", "-ec", script)
	command.Dir, command.Env = dir, append(os.Environ(), append(env, "CGO_ENABLED=0")...)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}

func TestThePackageInstallsAndDoesTheMainJob(t *testing.T) {
	t.Parallel()
	binary.Path(t)
	if _, err := exec.LookPath("dpkg"); err != nil {
		lacks(t, "dpkg", err)
	}
	dir := t.TempDir()
	// The release's own flags would compile every library again.
	build(t, "..", "packaging/dist.sh $DIR", "DIR="+dir, "VERSION=v1.2.3", "PLATFORMS=linux/"+runtime.GOARCH, "BUILDFLAGS=")
	const dpkg = `dpkg --root="$PWD/root" --log=/dev/null --force-not-root --force-script-chrootless --force-depends --force-bad-path --path-include='*' `
	mentions(t, build(t, dir, "sha256sum -c SHA256SUMS; mkdir -p root/var/lib/dpkg/updates root/var/lib/dpkg/info; "+dpkg+"-i p2cstore_1.2.3_*.deb"), ".deb: OK")

	installed := filepath.Join(dir, "root/usr/bin/p2cstore")
	program, err := elf.Open(installed)
	must(t, err)
	defer program.Close()
	if program.Section(".interp") != nil {
		t.Error("the binary is not static")
	}
	shell := testgateway.NewProgram(t, "/bin/bash", dir, "PATH="+filepath.Dir(installed)+":/usr/bin:/bin")
	for script, want := range map[string]string{
		"p2cstore version": "p2cstore v1.2.3 ",
		"zcat root/usr/share/man/man1/p2cstore.1.gz root/usr/share/man/man1/p2cstore-serve.1.gz": "--tls-cert",
		". root/usr/share/bash-completion/completions/p2cstore; complete -p p2cstore":            "__start_p2cstore",
		"cat root/usr/share/zsh/vendor-completions/_p2cstore":                                    "#compdef p2cstore",
		"cat root/lib/systemd/system/p2cstore.service":                                           "ExecStart=/usr/bin/p2cstore serve\n",
	} {
		mentions(t, shell.OK("-ec", script), want)
	}
	doesTheMainJob(t, installed)

	build(t, dir, dpkg+"--purge p2cstore")
	if _, err := os.Stat(installed); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after a purge: %v", err)
	}
}

func TestACloneInstallsAndDoesTheMainJob(t *testing.T) {
	t.Parallel()
	binary.Path(t)
	if strings.Contains(readText(t, "../go.mod"), "replace") {
		t.Error("go install refuses a module that has a replace directive")
	}
	// A repository of its own has the work that is not committed yet, and nothing that is ignored.
	dir := t.TempDir()
	build(t, "..", `export GIT_CONFIG_GLOBAL=/dev/null; git init -q --bare "$DIR/origin"
		git --git-dir="$DIR/origin" --work-tree=. add -A
		git --git-dir="$DIR/origin" --work-tree=. -c user.name=test -c user.email=test@example.com commit -qm all
		git clone -q "file://$DIR/origin" "$DIR/clone"
		cd "$DIR/clone"; GOBIN="$DIR/bin" GOPROXY=off go install ./cmd/p2cstore; cd ..; rm -rf clone`, "DIR="+dir)
	doesTheMainJob(t, filepath.Join(dir, "bin/p2cstore"))
}

// doesTheMainJob stores over S3, loses two of six folders and the home, and reads it all back.
func doesTheMainJob(t *testing.T, path string) {
	t.Helper()
	folders := testgateway.NewFolders(t.TempDir(), 6)
	home := testgateway.Installed(path).NewHome(t, "code = '4+2'\n"+folders.TOML())
	gateway, stored := home.Serve("--admin", testgateway.AnyPort), assorted()
	stored.put(t, gateway.NewBucket(bucketName))
	mentions(t, callAdmin(t, gateway, 200, "GET", "/app.js", ""), "Overview")
	gateway.Kill()
	destroy(t, folders[1], folders[4])
	home.OK("recover", "--recovery-key", home.Lose())
	stored.check(t, home.Serve().Bucket(bucketName))
}
