//go:build !skewedclock

package node

import "time"

func storeClock() (func() time.Time, error) { return time.Now, nil }
