package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const namespaceVariable = "P2CSTORE_TEST_IN_NAMESPACE"

// onSmallDisk runs the calling test again in a mount namespace of its own,
// which needs no privilege, and there gives use a tmpfs.
func onSmallDisk(t *testing.T, use func(disk string)) {
	t.Helper()
	if os.Getenv(namespaceVariable) != "" {
		disk := t.TempDir()
		if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, fmt.Sprint("size=", smallDisk)); err != nil {
			t.Skipf("this system does not let a test mount a tmpfs: %v", err)
		}
		t.Cleanup(func() { must(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
		use(disk)
		return
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), namespaceVariable+"=1", testgateway.BinaryVariable+"="+binary.Path(t))
	child.SysProcAttr = &syscall.SysProcAttr{
		Pdeathsig:    syscall.SIGKILL,
		Cloneflags:   syscall.CLONE_NEWUSER,
		Unshareflags: syscall.CLONE_NEWNS,
		UidMappings:  []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings:  []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := child.CombinedOutput()
	switch {
	case child.Process == nil:
		t.Skipf("this system gives a test no mount namespace: %v", err)
	case bytes.Contains(output, []byte("--- SKIP")):
		t.Skipf("%s", output)
	case err != nil || !bytes.Contains(output, []byte("--- PASS: "+t.Name())):
		t.Fatalf("in the namespace: %v\n%s", err, output)
	}
}

func TestAFullDiskUnderTheBackends(t *testing.T) {
	t.Parallel()
	onSmallDisk(t, func(disk string) {
		home := binary.NewHome(t, "code = \"4+2\"\n"+noCache+testgateway.NewFolders(disk, 6).TOML())
		wantAWayOutOfFullness(t, home, home.Serve())
	})
}

// With no set-up, the index and the only backend share a disk.
func TestAFullDiskUnderTheHome(t *testing.T) {
	t.Parallel()
	onSmallDisk(t, func(disk string) {
		home := binary.NewHomeIn(t, disk, "")
		wantAWayOutOfFullness(t, home, home.Serve())
	})
}

func TestAFullDiskThatSomethingElseFilled(t *testing.T) {
	t.Parallel()
	onSmallDisk(t, func(disk string) {
		home := binary.NewHomeIn(t, disk, "")
		gateway := home.Serve()
		bucket, stored := gateway.NewBucket(bucketName), objects{"inline": {Seed: 1, Size: 3 * kib}, "small": {Seed: 2, Size: mib}}
		stored.put(t, bucket)
		intruder := filepath.Join(disk, "intruder")
		if err := os.WriteFile(intruder, make([]byte, smallDisk), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
		for _, size := range []int64{mib, 3 * kib} {
			wantUnavailable(t, bucket.Put("small", testgateway.Content{Seed: 3, Size: size}), "full")
		}
		stored.check(t, bucket)

		must(t, os.Remove(intruder))
		stored.putEventually(t, bucket, "afterwards", testgateway.Content{Seed: 4, Size: mib})
		wantAllWell(t, home, gateway, stored)
	})
}
