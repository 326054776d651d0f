package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// The ways in which a router picks outside ports, as nftables spells them.
const (
	keepsPorts      = ""
	randomisesPorts = "fully-random"
)

// routerRules let nothing in but answers, as a home router does.
const routerRules = `
table ip router {
	chain out { type nat hook postrouting priority 100; oifname "wan" masquerade %s; }
	chain in { type filter hook input priority 0; iifname "wan" drop; }
	chain through { type filter hook forward priority 0; iifname "wan" ct state != { established, related } drop; }
}`

// An internet is a bridge in a network namespace with no way out. Its addresses
// are from the range for benchmarks, which is not private and is routed nowhere.
type internet struct {
	t     *testing.T
	count int
}

// onInternet runs the calling test again in namespaces of its own, which needs no privilege.
func onInternet(t *testing.T, use func(*internet)) {
	t.Helper()
	if os.Getenv(namespaceVariable) != "" {
		must(t, syscall.Mount("tmpfs", "/run", "tmpfs", 0, "")) // for the names of namespaces
		net := &internet{t: t}
		net.run("", "ip link add net type bridge; ip link set net up")
		use(net)
		return
	}
	t.Parallel()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), namespaceVariable+"=1", testgateway.BinaryVariable+"="+binary.Path(t))
	for _, tool := range []string{"ip", "nft", "nsenter"} {
		if _, err := exec.LookPath(tool); err != nil {
			lacks(t, tool, err)
		}
	}
	child.SysProcAttr = &syscall.SysProcAttr{
		Pdeathsig:    syscall.SIGKILL,
		Cloneflags:   syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		Unshareflags: syscall.CLONE_NEWNS,
		UidMappings:  []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings:  []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := child.CombinedOutput()
	if child.Process == nil {
		lacks(t, "user and network namespaces", err)
	} else if err != nil || !bytes.Contains(output, []byte("--- PASS: "+t.Name())) {
		t.Fatalf("in the namespace: %v\n%s", err, output)
	}
}

// run runs a script in a machine's namespace, or beside the bridge.
func (net *internet) run(machine, script string, args ...any) string {
	net.t.Helper()
	words := []string{"sh", "-ec", fmt.Sprintf(script, args...)}
	if machine != "" {
		words = append([]string{"nsenter", "--net=/run/netns/" + machine}, words...)
	}
	output, err := exec.CommandContext(net.t.Context(), words[0], words[1:]...).CombinedOutput()
	if err != nil {
		net.t.Fatalf("%q: %v\n%s", words, err, output)
	}
	return strings.TrimSpace(string(output))
}

// plug makes a machine whose device wan is on the bridge of another.
func (net *internet) plug(into, subnet string) (machine string) {
	net.count++
	machine = fmt.Sprint("m", net.count)
	net.run("", "ip netns add %s", machine)
	net.run(into, "ip link add %s type veth peer name wan netns %[1]s; ip link set %[1]s master net up", machine)
	net.run(machine, "ip link set lo up; ip addr add %s.%d/24 dev wan; ip link set wan up", subnet, net.count)
	return machine
}

// A computer runs p2cstore on one home in a namespace.
type computer struct {
	*testgateway.Home
	machine string
}

func (net *internet) install(machine, config string) computer {
	dir := net.t.TempDir()
	program, home := filepath.Join(dir, "p2cstore"), filepath.Join(dir, "home")
	must(net.t, os.WriteFile(program, fmt.Appendf(nil, "#!/bin/sh\nexec nsenter --net=/run/netns/%s '%s' \"$@\"\n", machine, binary.Path(net.t)), 0o700))
	must(net.t, os.WriteFile(filepath.Join(dir, "config.toml"), []byte(config), 0o600))
	return computer{machine: machine, Home: &testgateway.Home{
		Dir: home, Program: testgateway.NewProgram(net.t, program, dir, "P2CSTORE_HOME="+home, "P2CSTORE_CONFIG="+filepath.Join(dir, "config.toml")),
	}}
}

// server returns a computer with a public address.
func (net *internet) server() computer { return net.install(net.plug("", "198.18.0"), "") }

// A house is a LAN behind a router. All houses use the same private range.
type house struct {
	net    *internet
	router string
}

func (net *internet) house(ports string) house {
	router := net.plug("", "198.18.0")
	net.run(router, `ip link add net type bridge; ip addr add 192.168.1.254/24 dev net; ip link set net up
		echo 1 > /proc/sys/net/ipv4/ip_forward; echo '%s' | nft -f -`, fmt.Sprintf(routerRules, ports))
	return house{net, router}
}

func (h house) computer(config string) computer {
	machine := h.net.plug(h.router, "192.168.1")
	h.net.run(machine, "ip route add default via 192.168.1.254")
	return h.net.install(machine, config)
}
