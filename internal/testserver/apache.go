package testserver

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

const (
	apacheModules = "/usr/lib/apache2/modules"
	realm         = "blobs"
	startTimeout  = time.Minute
)

const apacheConfig = `ServerRoot %[1]s
ServerName 127.0.0.1
Listen %[2]s
DefaultRuntimeDir %[1]s/run
PidFile %[1]s/run/pid
ErrorLog %[1]s/run/log
User www-data
Group www-data
ThreadsPerChild 64
MaxRequestWorkers 64
MaxKeepAliveRequests 0
DocumentRoot %[1]s/data
DavLockDB %[1]s/run/locks
<Directory %[1]s/data>
  Dav On
  AuthType %[3]s
  AuthName %[4]s
  AuthUserFile %[1]s/users
  Require valid-user
</Directory>
`

// supervisor runs a program until standard input closes, which it also does when this process dies.
const supervisor = `"$@" & read -r _; kill -9 $!; wait`

// WebDAV starts Apache with mod_dav and Basic authentication. It skips the test under -short.
func WebDAV(t testing.TB) *Server {
	t.Helper()
	return apache(t, "Basic", func(username, password string) string {
		sum := sha1.Sum([]byte(password))
		return username + ":{SHA}" + base64.StdEncoding.EncodeToString(sum[:])
	})
}

// WebDAVDigest is WebDAV with Digest authentication.
func WebDAVDigest(t testing.TB) *Server {
	t.Helper()
	return apache(t, "Digest", func(username, password string) string {
		return fmt.Sprintf("%s:%s:%x", username, realm, md5.Sum([]byte(username+":"+realm+":"+password)))
	})
}

func apache(t testing.TB, authType string, userLine func(username, password string) string) *Server {
	t.Helper()
	apache2, dir := program(t, "apache2", "apache2"), plainTempDir(t, "")
	// Started by root, Apache works as www-data.
	must(t, os.Chmod(dir, 0o755))
	for _, name := range []string{"data", "run"} {
		must(t, os.Mkdir(filepath.Join(dir, name), 0o777))
		must(t, os.Chmod(filepath.Join(dir, name), 0o777))
	}
	s := newServer(t)
	s.URL, s.Dir = "webdav://"+s.Addr+"/dav/p2c", filepath.Join(dir, "data", "dav", "p2c")
	s.Username, s.Password = "tester", "test-password"
	writeFile(t, dir, "users", userLine(s.Username, s.Password)+"\n", 0o644)
	var config bytes.Buffer
	for _, module := range []string{"mpm_event", "authn_core", "authn_file", "authz_core", "authz_user", "auth_basic", "auth_digest", "dir", "dav", "dav_fs"} {
		fmt.Fprintf(&config, "LoadModule %s_module %s/mod_%[1]s.so\n", module, apacheModules)
	}
	fmt.Fprintf(&config, apacheConfig, dir, s.Addr, authType, realm)
	configFile := writeFile(t, dir, "apache.conf", config.String(), 0o644)

	return s.run(func() func() {
		// Apache was killed, and would take what it left for signs of another instance.
		leftovers, err := filepath.Glob(filepath.Join(dir, "run", "*"))
		must(t, err)
		for _, file := range leftovers {
			must(t, os.RemoveAll(file))
		}
		// With -X it is a single process.
		command := exec.CommandContext(context.Background(), "sh", "-c", supervisor, "sh", apache2, "-X", "-f", configFile)
		var output bytes.Buffer
		command.Stderr = &output
		lifeline, err := command.StdinPipe()
		must(t, err)
		must(t, command.Start())
		stop := func() {
			_ = lifeline.Close()
			_ = command.Wait()
		}
		if err := awaitPort(t.Context(), s.Addr); err != nil {
			stop()
			log, _ := os.ReadFile(filepath.Join(dir, "run", "log"))
			t.Fatalf("test server: Apache did not start: %v\n%s%s", err, &output, log)
		}
		return stop
	})
}

func awaitPort(ctx context.Context, address string) error {
	for deadline := time.Now().Add(startTimeout); ; time.Sleep(5 * time.Millisecond) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil {
			return conn.Close()
		}
		if time.Now().After(deadline) {
			return err
		}
	}
}
