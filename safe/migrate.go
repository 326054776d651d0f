package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const keyMigration = "migration"

// A migration is how far a safe's objects have been checked against the rules.
// It is saved, so it resumes, and runs again only when the rules change.
type migration struct {
	Rules          string
	After, AfterID string
	Done           bool
}

// migrate moves the objects that the rules now give another policy than they were stored under.
func (s *Safe) migrate(ctx context.Context, pace replica.Pace) (moved int64, _ error) {
	m, err := loadValue[migration](ctx, s.store.db, s.laneID, keyMigration)
	if overtaken, rules := s.overtaken.Swap(false), s.store.tuned().ruleText(); overtaken || m.Rules != rules {
		m = migration{Rules: rules}
		err = cmp.Or(err, saveValue(ctx, s.store.db, s.laneID, keyMigration, m))
	}
	var failure error // The scan goes on, but its progress is no longer saved.
	for err == nil && !m.Done {
		if pace != nil {
			pace(ctx)
		}
		var page Page[Object]
		if page, err = s.listVersions(ctx, ListOptions{After: m.After, AfterID: m.AfterID}); err != nil {
			break
		}
		var due map[string][]replica.ID
		if due, err = s.contentsByPolicy(ctx, page.Items); err != nil {
			break
		}
		for policy, contents := range due {
			n, moveErr := s.moveUnlessWeaker(ctx, contents, policy, pace)
			moved, failure = moved+n, cmp.Or(failure, moveErr)
		}
		if m.After, m.AfterID, m.Done = page.Next, page.NextID, !page.Truncated; failure == nil {
			err = saveValue(ctx, s.store.db, s.laneID, keyMigration, m)
		}
	}
	return moved, cmp.Or(err, failure)
}

// moveUnlessWeaker leaves data where it is until the backends can meet its new policy.
func (s *Safe) moveUnlessWeaker(ctx context.Context, contents []replica.ID, policy string, pace replica.Pace) (int64, error) {
	if plan := s.store.replica.Explain(policy, 0); plan.Problem != "" {
		misplaced, err := readTogether(ctx, s, func(v index.View) ([]index.ContentExtent, error) { return misplacedPieces(ctx, v, contents, policy) })
		if err == nil && len(misplaced) > 0 {
			err = fmt.Errorf("%w: objects wait to move to policy %q: %s", replica.ErrUnavailable, policy, plan.Problem)
		}
		return 0, err
	}
	moved, err := s.moveContents(ctx, contents, destination{policy: policy, pace: pace})
	if !errors.Is(err, replica.ErrLost) || len(contents) == 1 {
		return moved, err
	}
	moved = 0 // A lost object must not hold up the rest.
	for i := range contents {
		n, _ := s.moveContents(ctx, contents[i:i+1], destination{policy: policy, pace: pace})
		moved += n
	}
	return moved, err
}

// contentsByPolicy gives a content that several versions share the strictest of their policies.
func (s *Safe) contentsByPolicy(ctx context.Context, objects []Object) (map[string][]replica.ID, error) {
	tolerance := map[string]int{}
	for _, policy := range s.policies() {
		tolerance[policy] = s.store.replica.Tolerance(policy)
	}
	return readTogether(ctx, s, func(v index.View) (map[string][]replica.ID, error) {
		due, seen := map[string][]replica.ID{}, map[replica.ID]bool{}
		for _, o := range objects {
			if o.Size <= record.InlineLimit {
				continue
			}
			if o.Creator != s.member {
				continue
			}
			version, _, err := lookup(ctx, v, o.Name, o.Version)
			if err != nil && !errors.Is(err, ErrNotFound) {
				return nil, err
			}
			for _, content := range contentsOf(version.Body.Slices) {
				policies, err := s.policiesOf(ctx, v, content, version)
				if err != nil {
					return nil, err
				}
				strictest := policies[0]
				for _, policy := range policies {
					if cmp.Or(cmp.Compare(tolerance[policy], tolerance[strictest]), cmp.Compare(policy, strictest)) > 0 {
						strictest = policy
					}
				}
				if !seen[content] {
					due[strictest], seen[content] = append(due[strictest], content), true
				}
			}
		}
		return due, nil
	})
}

func (s *Safe) policiesOf(ctx context.Context, v index.View, content replica.ID, user record.Version) ([]string, error) {
	policies := []string{s.object(user, false).Policy}
	refs, err := v.Refs(ctx, content, maxPage)
	for _, ref := range refs {
		if ref.Part == 0 && ref.Key != user.Key && err == nil {
			var other record.Version
			other, err = v.Version(ctx, ref.Key)
			policies = append(policies, s.object(other, false).Policy)
		}
	}
	return policies, err
}
