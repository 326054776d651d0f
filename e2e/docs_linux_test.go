package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

var (
	shellBlock = regexp.MustCompile("(?ms)^```sh\n(.*?)^```")
	// someoneElse finds the comment of a command that the reader does not type.
	someoneElse = regexp.MustCompile(`# (?:your (friend)|the (member)|on (any) machine|each (further) one)`)
	// elsewhere are the commands that the tests of installing and of Compose run, this run itself, and one that needs MinIO.
	elsewhere = regexp.MustCompile(`^(go install|make up|docker-compose|make test|go run ./bench/rival)`)
)

func docPages(t *testing.T) []string {
	pages, err := filepath.Glob("../docs/*.md")
	must(t, err)
	return append(pages, "../README.md", "../CONTRIBUTING.md")
}

// scriptOf returns a page's commands, with something real for each placeholder.
func scriptOf(page string) (script string) {
	placeholders := strings.NewReplacer(
		"TICKET", `"${TICKET:-$(p2cstore invite)}"`, "'magnet:?xt=urn:p2cstore:...'", `"$LINK"`, "peer-k3xwq2ab", `"$PEER"`,
		"/ip4/203.0.113.7/udp/4001/quic-v1/p2p/12D3KooW...", `"$ADDRESS"`,
		"'postgres://p2c:PASSWORD@db.example/p2c?sslmode=verify-full'", `"$DATABASE"`, "postgres://p2c@db.example/p2c", `"$DATABASE"`)
	for i, block := range shellBlock.FindAllStringSubmatch(page, -1) {
		commands := ""
		for line := range strings.Lines(block[1]) {
			if who := someoneElse.FindStringSubmatch(line); who != nil {
				line = "as " + strings.Join(who[1:], "") + " " + line
			}
			if !elsewhere.MatchString(line) {
				commands += placeholders.Replace(line)
			}
		}
		if commands != "" {
			script += fmt.Sprintf("before %d\n%s", i+1, commands)
		}
	}
	return script
}

// socketTo lets a namespace with no network reach a database.
func socketTo(t *testing.T, server *testserver.Postgres) (url string) {
	dir, err := os.MkdirTemp("", "pg") // A socket's path must be short.
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	testserver.Accept(t, "unix", filepath.Join(dir, ".s.PGSQL.5432"), func(client net.Conn) {
		database, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Addr)
		if err != nil {
			return
		}
		defer database.Close()
		go func() {
			_, _ = io.Copy(client, database)
			_ = client.Close()
		}()
		_, _ = io.Copy(database, client)
	})
	return "postgres://test@/postgres?host=" + dir
}

func TestTheDocsCommandsRun(t *testing.T) {
	t.Parallel()
	for _, page := range docPages(t) {
		name, script := strings.TrimSuffix(filepath.Base(page), ".md"), scriptOf(readText(t, page))
		if script == "" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, tools := t.TempDir(), t.TempDir()
			must(t, os.Symlink(binary.Path(t), filepath.Join(tools, "p2cstore")))
			own, _ := os.ReadFile("testdata/docs/" + name + ".sh") // Some pages need nothing.
			ctx, cancel := context.WithTimeout(t.Context(), 2*testgateway.Patience)
			defer cancel()
			shell := exec.CommandContext(ctx, "bash", "-c", readText(t, "testdata/docs/all.sh")+string(own)+"trap 'echo \"$ $BASH_COMMAND\" >&2' DEBUG\n"+script)
			shell.Dir, shell.Env = dir, []string{"HOME=" + dir, "TMPDIR=" + t.TempDir(), "PATH=" + tools + ":/usr/bin:/bin:/usr/sbin", "AWS_EC2_METADATA_DISABLED=true"}
			if strings.Contains(script, "$DATABASE") {
				shell.Env = append(shell.Env, "DATABASE="+socketTo(t, testserver.StartPostgres(t, "fsync=off")))
			}
			// As the first process of its namespace, the shell takes all that it started with it.
			shell.SysProcAttr = &syscall.SysProcAttr{
				Pdeathsig: syscall.SIGKILL, Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS,
				UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}, GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
			}
			if output, err := shell.CombinedOutput(); shell.Process == nil {
				lacks(t, "user and network namespaces", err)
			} else if err != nil {
				t.Fatalf("%v after:\n%s", err, strings.ToValidUTF8(string(output[max(0, len(output)-3000):]), "?"))
			}
		})
	}
}

func TestTheDocsLinksLeadSomewhere(t *testing.T) {
	link, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`), regexp.MustCompile(`[^\w\n #-]`)
	for _, page := range docPages(t) {
		for _, found := range link.FindAllStringSubmatch(readText(t, page), -1) {
			target := page
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(page), found[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if found[2] != "" && !strings.Contains(strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(readText(t, target)), ""), " ", "-"), "#-"+found[2][1:]+"\n") {
				t.Errorf("%s: %s has no heading for %s", page, target, found[2])
			}
		}
	}
}
