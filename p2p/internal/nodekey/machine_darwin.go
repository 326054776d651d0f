package nodekey

import (
	"context"
	"os/exec"
	"regexp"
)

// MachineID returns what tells this machine from others, or "" if nothing does.
func MachineID() string {
	listing, _ := exec.CommandContext(context.Background(), "/usr/sbin/ioreg", "-rd1", "-c", "IOPlatformExpertDevice").Output()
	if found := regexp.MustCompile(`"IOPlatformUUID" = "([^"]+)"`).FindSubmatch(listing); found != nil {
		return string(found[1])
	}
	return ""
}
