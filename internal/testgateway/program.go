package testgateway

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A Program is an executable that inherits nothing from the test's environment:
// no credentials, proxy or configuration.
type Program struct {
	t     testing.TB
	path  string
	dir   string
	env   []string
	input []byte
}

// NewProgram runs path with dir as its home and working folder, and with env.
func NewProgram(t testing.TB, path, dir string, env ...string) Program {
	base := []string{"HOME=" + dir, "PATH=/usr/bin:/bin", "LC_ALL=C.UTF-8", "AWS_EC2_METADATA_DISABLED=true"}
	return Program{t: t, path: path, dir: dir, env: append(base, env...)}
}

// WithInput returns the program with a pipe of these bytes for standard input.
func (p Program) WithInput(input []byte) Program {
	p.input = input
	return p
}

func (p Program) command(ctx context.Context, args []string) *exec.Cmd {
	command := exec.CommandContext(ctx, p.path, args...)
	command.Dir, command.Env, command.SysProcAttr = p.dir, p.env, endWithParent()
	return command
}

// A Result is what a command did.
type Result struct {
	Command        string
	Exit           int
	Stdout, Stderr string
}

func (r Result) String() string {
	return fmt.Sprintf("`%s` exited with %d\nstdout: %.4000s\nstderr: %.4000s", r.Command, r.Exit, strings.ToValidUTF8(r.Stdout, "?"), r.Stderr)
}

// Run runs a command to its end, whatever its exit status.
func (p Program) Run(args ...string) Result {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	command := p.command(ctx, args)
	command.Stdin, command.Stdout, command.Stderr = bytes.NewReader(p.input), &stdout, &stderr
	if err := command.Run(); !errors.As(err, new(*exec.ExitError)) {
		Must(p.t, err)
	}
	result := Result{
		Command: strings.Join(slices.Insert(slices.Clone(args), 0, filepath.Base(p.path)), " "),
		Exit:    command.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String(),
	}
	if ctx.Err() != nil {
		p.t.Fatalf("no end after %v: %v", Patience, result)
	}
	return result
}

// Exits runs a command, and ends the test on another exit status.
func (p Program) Exits(want int, args ...string) Result {
	p.t.Helper()
	result := p.Run(args...)
	if result.Exit != want {
		p.t.Fatalf("want exit %d, but %v", want, result)
	}
	return result
}

// OK runs a command that must succeed, and returns what it printed.
func (p Program) OK(args ...string) string {
	p.t.Helper()
	return p.Exits(0, args...).Stdout
}

// Decode reads the one JSON value that a command printed.
func Decode[T any](t testing.TB, result Result) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(result.Stdout), &value); err != nil {
		t.Fatalf("%v in %v", err, result)
	}
	return value
}
