package replica

import (
	"context"
	"errors"
)

const scrubPage = 64

// scrub reads whole shards of one safe from behind after, until it has read
// limit bytes (if that is not negative). It returns the last shard that it
// checked, and whether that was the safe's last.
func (s *Store) scrub(ctx context.Context, m *backendView, safe, after ID, limit int64, pace Pace, result *AuditResult) (ID, bool, error) {
	for shard, err := range s.shardsOn(ctx, m.ID, safe, after, scrubPage) {
		if err != nil || limit >= 0 && result.BytesRead >= limit {
			return after, false, err
		}
		if err := errors.Join(pace.wait(ctx), s.scrubOne(ctx, m, shard, result)); err != nil {
			return after, false, err
		}
		after = shard.Name
	}
	return after, true, nil
}

func (s *Store) scrubOne(ctx context.Context, m *backendView, shard HeldShard, result *AuditResult) error {
	for try := 1; ; try++ {
		err := s.scrubShard(ctx, m, shard)
		var offline *offlineError
		if errors.As(err, &offline) || ctx.Err() != nil {
			return err
		}
		fault := faultOf(err)
		if fault != faultMissing {
			result.BytesRead += shard.BlobSize()
		}
		switch {
		case err == nil:
			if result.Passed++; shard.Fault != faultNone {
				s.acquit(ctx, shard)
			}
			return nil
		case fault == faultNone && try < auditTries:
			continue
		case fault == faultNone:
			fault = faultDamaged
		}
		result.Failed += int64(s.blame(ctx, fault, shard))
		return nil
	}
}
