package safe

import (
	"fmt"
	"time"
)

// checkUnlocked is asked before any version is removed, for whatever reason.
func checkUnlocked(a Attributes, now time.Time, bypassGovernance bool) error {
	if a.LegalHold {
		return fmt.Errorf("%w: the version is under a legal hold", ErrLocked)
	}
	return checkRetentionKept(a.Retention, Retention{}, now, bypassGovernance)
}

// checkRetentionKept lets a retention in force grow longer, and nothing else.
func checkRetentionKept(was, next Retention, now time.Time, bypassGovernance bool) error {
	inForce := was.Mode != "" && was.Until.After(now) && (was.Mode != Governance || !bypassGovernance)
	if inForce && (next.Mode != was.Mode || next.Until.Before(was.Until)) {
		return fmt.Errorf("%w: the version is retained until %s", ErrLocked, was.Until.UTC().Format(time.RFC3339))
	}
	return nil
}
