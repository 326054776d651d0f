package testgateway

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// AnyPort is a loopback address with a port that the system picks.
const AnyPort = "127.0.0.1:0"

// A Node is a running `serve` or `lend`. It ends with its test, which shows its log on failure.
type Node struct {
	// These are the URLs of a gateway, once it is ready.
	S3, Admin, Content string

	t       testing.TB
	command *exec.Cmd
	output  string // the folder with its stdout and stderr
	exited  chan struct{}
}

// Serve starts the gateway, and waits until it is ready.
func (h *Home) Serve(flags ...string) *Node {
	h.t.Helper()
	return h.Launch(flags...).await()
}

// Launch starts the gateway, and does not wait.
func (h *Home) Launch(flags ...string) *Node {
	h.t.Helper()
	return h.start(slices.Concat([]string{"serve", "--s3", AnyPort, "--admin", "off", "--content", "off"}, flags))
}

// Lend starts a node that stores for a gateway, which must be serving with
// --p2p. It returns once that gateway uses the node as a backend.
func (h *Home) Lend(size string, borrower *Home) *Node {
	h.t.Helper()
	ticket := strings.TrimSpace(borrower.OK("invite"))
	node := h.start([]string{"lend", size, "--p2p", AnyPort, "--join", ticket}).await()
	borrower.OK("peers") // A lender that it lists is in use.
	return node
}

func (h *Home) start(args []string) *Node {
	h.t.Helper()
	return h.Background(append(args, "--json")...)
}

// Background runs any command that goes on until it is ended.
func (h *Home) Background(args ...string) *Node {
	h.t.Helper()
	n := &Node{t: h.t, command: h.command(context.Background(), args), output: h.t.TempDir(), exited: make(chan struct{})}
	stdout, err := os.Create(filepath.Join(n.output, "stdout"))
	Must(h.t, err)
	defer stdout.Close()
	stderr, err := os.Create(filepath.Join(n.output, "stderr"))
	Must(h.t, err)
	defer stderr.Close()
	n.command.Stdout, n.command.Stderr = stdout, stderr
	Must(h.t, n.command.Start())
	go func() {
		defer close(n.exited)
		_ = n.command.Wait() // Wait reads the status.
	}()
	h.t.Cleanup(func() {
		_ = n.command.Process.Kill()
		<-n.exited
		if log := n.Log(); h.t.Failed() && log != "" {
			h.t.Logf("the log of `%s` ends with:\n%s", args[0], log[max(0, len(log)-6000):])
		}
	})
	return n
}

func (n *Node) await() *Node {
	n.t.Helper()
	var announced struct{ S3, Admin, Content string }
	Eventually(n.t, "the node to listen", func() error {
		n.mustRun()
		return json.Unmarshal([]byte(n.read("stdout")), &announced)
	})
	n.S3, n.Admin, n.Content = announced.S3, announced.Admin, announced.Content
	return n
}

func (n *Node) mustRun() {
	n.t.Helper()
	select {
	case <-n.exited:
		n.t.Fatalf("the node ended by itself: %v", n.command.ProcessState)
	default:
	}
}

func (n *Node) read(stream string) string {
	n.t.Helper()
	text, err := os.ReadFile(filepath.Join(n.output, stream))
	Must(n.t, err)
	return string(text)
}

// Log returns what the node has logged.
func (n *Node) Log() string { return n.read("stderr") }

// Kill is kill -9. The node must have been running.
func (n *Node) Kill() {
	n.t.Helper()
	n.mustRun()
	Must(n.t, n.command.Process.Kill())
	<-n.exited
}

// Terminate sends SIGTERM, and does not wait.
func (n *Node) Terminate() {
	n.t.Helper()
	n.mustRun()
	Must(n.t, n.command.Process.Signal(syscall.SIGTERM))
}

// HangUp sends SIGHUP.
func (n *Node) HangUp() {
	n.t.Helper()
	Must(n.t, n.command.Process.Signal(syscall.SIGHUP))
}

// Wait waits for the node to exit with status 0.
func (n *Node) Wait() {
	n.t.Helper()
	select {
	case <-n.exited:
	case <-time.After(Patience):
		n.t.Fatalf("the node still runs after %v", Patience)
	}
	if !n.command.ProcessState.Success() {
		n.t.Fatalf("the node ended with %v", n.command.ProcessState)
	}
}

// Stop ends the node in good order.
func (n *Node) Stop() {
	n.t.Helper()
	n.Terminate()
	n.Wait()
}

// PeakMemory returns the most bytes that the node has had resident. It needs Linux.
func (n *Node) PeakMemory() int64 {
	n.t.Helper()
	return n.counter("status", "VmHWM:") << 10
}

// BytesRead returns what the node has read from files and TCP sockets. It needs Linux.
func (n *Node) BytesRead() int64 {
	n.t.Helper()
	return n.counter("io", "rchar:")
}

func (n *Node) counter(file, label string) (count int64) {
	n.t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", n.command.Process.Pid, file))
	Must(n.t, err)
	_, value, _ := strings.Cut(string(text), label)
	_, err = fmt.Sscanf(value, "%d", &count)
	Must(n.t, err)
	return count
}

// Await waits until a node that was launched is ready.
func (n *Node) Await() *Node {
	n.t.Helper()
	return n.await()
}

// Output returns all that the node has printed and logged.
func (n *Node) Output() string { return n.read("stdout") + n.Log() }

// Start runs any command that serves, and waits until it is ready.
func (h *Home) Start(args ...string) *Node {
	h.t.Helper()
	return h.start(args).await()
}
