//go:build skewedclock

package node

import (
	"os"
	"time"
)

// storeClock is off by P2CSTORE_TEST_SKEW. Only tests build with this tag, so no
// setting of a released binary can make a store misjudge a grace period.
func storeClock() (func() time.Time, error) {
	skew, err := time.ParseDuration(os.Getenv("P2CSTORE_TEST_SKEW"))
	return func() time.Time { return time.Now().Add(skew) }, err
}
