package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/jpeg"
	"image/png"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"p2cstore": main})
}

// TestScripts runs testdata/*.txtar. A script that uses the gateway command
// runs twice: against a running gateway, and with commands opening the home.
func TestScripts(t *testing.T) {
	all, err := filepath.Glob("testdata/*.txtar")
	if err != nil {
		t.Fatal(err)
	}
	if testing.Short() {
		all = []string{"testdata/usage.txtar", "testdata/first-add.txtar"}
	}
	twice := slices.DeleteFunc(slices.Clone(all), func(file string) bool {
		script, err := os.ReadFile(file)
		return err != nil || !regexp.MustCompile(`(?m)^gateway\b`).Match(script)
	})
	t.Run("direct", func(t *testing.T) { runScripts(t, all, false) })
	if len(twice) > 0 {
		t.Run("served", func(t *testing.T) { runScripts(t, twice, true) })
	}
}

func runScripts(t *testing.T, files []string, served bool) {
	testscript.Run(t, testscript.Params{
		Files: files,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Setenv("P2CSTORE_HOME", filepath.Join(env.WorkDir, "home"))
			for _, door := range []string{"S3", "ADMIN", "CONTENT"} {
				env.Setenv("P2CSTORE_"+door, "127.0.0.1:0")
			}
			env.Values[daemonsKey{}] = daemons{}
			return nil
		},
		Condition: func(name string) (bool, error) {
			if name != "served" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return served, nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "capture": capture, "onejson": oneJSON, "random": random, "sha256": hashFile,
			"mode": checkMode, "corrupt": corrupt, "holds": holds, "picture": picture,
			"start": start, "terminate": terminate, "crash": crash, "fetch": fetch, "fetch3": fetchOverHTTP3, "s3": s3Call, "certificate": certificate,
			// gateway ARGS sets a home up with serve, which stays in the served run.
			"gateway": func(ts *testscript.TestScript, _ bool, args []string) {
				start(ts, false, append([]string{"gateway", "serve"}, args...))
				if !served {
					terminate(ts, false, []string{"gateway"})
				}
			},
		},
	})
}

// exits STATUS ARGS runs p2cstore, which must end with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	var exit *exec.ExitError
	if err := ts.Exec("p2cstore", args[1:]...); errors.As(err, &exit) {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// capture VAR REGEXP [FILE] sets a variable to the first group in stdout or FILE.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	text := ts.ReadFile(append(args, "stdout")[2])
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(text)
	if match == nil {
		ts.Fatalf("no match for %s in:\n%s", args[1], text)
	}
	ts.Setenv(args[0], match[1])
}

// onejson checks that stdout is one JSON value, in which no list is null.
func oneJSON(ts *testscript.TestScript, _ bool, _ []string) {
	text := ts.ReadFile("stdout")
	decoder := json.NewDecoder(strings.NewReader(text))
	var value json.RawMessage
	ts.Check(decoder.Decode(&value))
	if err := decoder.Decode(&value); !errors.Is(err, io.EOF) {
		ts.Fatalf("more follows the JSON value")
	}
	if regexp.MustCompile(`(?m)(^|": ?)null\b`).MatchString(strings.ReplaceAll(text, `"free_bytes": null`, "")) {
		ts.Fatalf("the JSON has a null")
	}
}

// random FILE SIZE writes bytes that depend only on the file's name.
func random(ts *testscript.TestScript, _ bool, args []string) {
	size, err := strconv.Atoi(args[1])
	ts.Check(err)
	content := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(args[0]))).Read(content)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), content, 0o644))
}

// picture FILE writes a PNG. picture FILE WIDTHxHEIGHT checks a JPEG's size.
func picture(ts *testscript.TestScript, _ bool, args []string) {
	if len(args) == 1 {
		var encoded bytes.Buffer
		ts.Check(png.Encode(&encoded, image.NewGray(image.Rect(0, 0, 640, 320))))
		ts.Check(os.WriteFile(ts.MkAbs(args[0]), encoded.Bytes(), 0o644))
		return
	}
	size, err := jpeg.DecodeConfig(strings.NewReader(ts.ReadFile(args[0])))
	if got := fmt.Sprintf("%dx%d", size.Width, size.Height); err != nil || got != args[1] {
		ts.Fatalf("%s is %s, %v", args[0], got, err)
	}
}

// sha256 VAR FILE sets a variable to a file's hash.
func hashFile(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], fmt.Sprintf("%x", sha256.Sum256([]byte(ts.ReadFile(args[1])))))
}

// mode OCTAL PATH checks a file's permissions.
func checkMode(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Stat(ts.MkAbs(args[1]))
	ts.Check(err)
	if got := fmt.Sprintf("%04o", info.Mode().Perm()); got != args[0] {
		ts.Fatalf("%s has mode %s, want %s", args[1], got, args[0])
	}
}

func eachFile(ts *testscript.TestScript, dir string, visit func(path string, content []byte)) {
	ts.Check(filepath.WalkDir(ts.MkAbs(dir), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		visit(path, content)
		return err
	}))
}

// corrupt DIR... inverts the shards on backends.
func corrupt(ts *testscript.TestScript, _ bool, args []string) {
	for _, dir := range args {
		eachFile(ts, dir, func(path string, content []byte) {
			if strings.Contains(filepath.ToSlash(strings.TrimPrefix(path, ts.MkAbs(dir))), "/data/") {
				for i := range content {
					content[i] ^= 0xff
				}
				ts.Check(os.WriteFile(path, content, 0o600))
			}
		})
	}
}

// holds DIR TEXT checks that a file under DIR has TEXT in its name or content.
func holds(ts *testscript.TestScript, negated bool, args []string) {
	found := ""
	eachFile(ts, args[0], func(path string, content []byte) {
		if strings.Contains(filepath.Base(path), args[1]) || bytes.Contains(content, []byte(args[1])) {
			found = path
		}
	})
	if (found == "") != negated {
		ts.Fatalf("%q under %s: found in %q", args[1], args[0], found)
	}
}
