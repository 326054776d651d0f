package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/disk"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
)

// Below this, or a twentieth of what it holds, a place is nearly full.
const lowSpace = 1 << 30

// Remedy says what to do about a backend's failed test.
func Remedy(kind config.Kind, err error) string {
	_, network := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, backends.ErrFull):
		return "Free space there, or delete files and run `p2cstore gc --grace 0`."
	case kind == config.Local && errors.Is(err, backends.ErrRefused):
		return "Let the user who runs p2cstore write to that folder, and see that it is not mounted read-only."
	case kind == config.Local:
		return "See that the disk is mounted at that path, and that the path is a folder."
	case errors.Is(err, backends.ErrRefused):
		return map[config.Kind]string{
			config.S3:     "Check the bucket, endpoint, region and keys. The keys need s3:PutObject, s3:GetObject, s3:DeleteObject and s3:ListBucket.",
			config.GCS:    "Check the bucket and credentials_file. The account needs roles/storage.objectUser.",
			config.WebDAV: "Check the username and password, and that the account may write to that path.",
			config.SFTP:   "Check the user, identity_file or password, and known_hosts, and that the account may write to that path.",
			"peer":        "Ask its owner whether it still lends to you, and has room.",
		}[kind]
	case network, errors.Is(err, backends.ErrStalled), kind == replica.KindPeer:
		return "See that the machine is running, that its name and port are right, and that no firewall is in the way."
	}
	return "Check its url and credentials, and that the service is up."
}

func (e *exam) backends(ctx context.Context) {
	inUse := slices.DeleteFunc(slices.Clone(e.Backends), func(b replica.BackendStatus) bool { return b.Drained })
	failures := make([]error, len(inUse))
	parallel.Each(inUse, func(i int, b replica.BackendStatus) { failures[i] = e.Check(ctx, b) })
	for i, b := range inUse {
		switch t, err := e.on("backend", b.Name), failures[i]; {
		case !b.Configured:
			t.problem("It holds data, but is not in the config file.", fmt.Sprintf("Put %s back, or give it up with `p2cstore backend drain %s`.", b.Location, b.Name))
		case err != nil:
			t.problem(err.Error(), Remedy(config.Kind(b.Kind), err))
		case b.ID != "" && b.Reputation < 0.5:
			t.warning("It works, but has failed too many audits to be trusted.", fmt.Sprintf("Replace it, or after mending it run `p2cstore backend reset %s`.", b.Name))
		default:
			t.ok("A test blob was put, read, listed and deleted.")
		}
		if b.FreeBytes != nil {
			e.on("space", b.Name).space(*b.FreeBytes, b.UsedBytes)
		} else if b.Kind == string(config.Local) && failures[i] == nil {
			e.on("space", b.Name).spaceIn(ctx, b.Location)
		}
	}
}

func (t topic) spaceIn(ctx context.Context, folder string) {
	if free, err := local.New(folder).FreeSpace(ctx); err == nil {
		t.space(free, 0)
	}
}

func (t topic) space(free, used int64) {
	if free < max(lowSpace, used/20) {
		t.warning("Only "+ui.Size(free)+" is free.", "Make room there or add a backend. `p2cstore gc` frees what was deleted.")
	} else {
		t.ok(ui.Size(free) + " is free.")
	}
}

// sharedDisks finds folders that count as several failure domains, and are one.
func (e *exam) sharedDisks() {
	var disks []string
	folders := map[string][]replica.BackendStatus{}
	for _, b := range e.Backends {
		if b.Kind != string(config.Local) || b.Drained || !b.Online {
			continue
		}
		if id := disk.Of(b.Location); id != "" {
			if folders[id] = append(folders[id], b); len(folders[id]) == 2 {
				disks = append(disks, id)
			}
		}
	}
	for _, id := range disks {
		var names []string
		together := true
		for _, b := range folders[id] {
			names, together = append(names, b.Name), together && b.Domain != "" && b.Domain == folders[id][0].Domain
		}
		if t := e.on("disks", strings.Join(names, ", ")); together {
			t.ok("They share a disk, and count as one failure domain.")
		} else {
			t.warning("They share a disk, but count as if each could fail alone.", `Move them to disks of their own, or give them the same domain = "NAME" in the config file.`)
		}
	}
	if len(disks) == 0 && len(folders) > 1 {
		e.on("disks", "").ok("No two folders share a disk.")
	}
}
