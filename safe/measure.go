package safe

import (
	"context"

	"github.com/p2cstore/p2cstore/replica"
)

// MeasureBackends times the backends with test blobs, as replica.Store.Measure
// does, for the policy of a large object that no narrower rule matches.
func (s *Store) MeasureBackends(ctx context.Context, size int64) (replica.Measurement, error) {
	return s.replica.Measure(ctx, s.policyFor("", "", -1, ""), size)
}
