//go:build !darwin && !windows

package nodekey

import (
	"os"
	"strings"
)

// MachineID returns what tells this machine from others, or "" if nothing does.
func MachineID() string {
	for _, path := range []string{"/etc/machine-id", "/var/lib/dbus/machine-id", "/etc/hostid"} {
		content, _ := os.ReadFile(path) // A container often has none.
		if id := strings.TrimSpace(string(content)); id != "" && id != "uninitialized" {
			return id
		}
	}
	return ""
}
