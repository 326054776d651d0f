package roster

import (
	"slices"
)

// A Role is what a member may do. The empty one is no member's.
type Role string

// The roles.
const (
	Repair     Role = "repair"     // sees where shards lie, and no name or content
	Read       Role = "read"       // lists and reads
	Add        Role = "add"        // also adds, and replaces or deletes what it added
	Admin      Role = "admin"      // also deletes what others added, and grants and revokes up to admin
	Superadmin Role = "superadmin" // also grants and revokes that role, and changes the manifest
)

func (r Role) rank() int { return slices.Index([]Role{Repair, Read, Add, Admin, Superadmin}, r) + 1 }

// Valid says whether r is one of the roles.
func (r Role) Valid() bool { return r.rank() > 0 }

// AtLeast says whether r may do all that other may.
func (r Role) AtLeast(other Role) bool { return r.rank() >= other.rank() }
