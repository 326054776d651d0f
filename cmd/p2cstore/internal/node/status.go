package node

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/gateway/admin"
	"github.com/p2cstore/p2cstore/safe"
)

// frozenNames spares KnownStatus a listing, which would count as a client's and slow repair.
type frozenNames struct {
	mu     sync.Mutex
	noneAt time.Time // when there last were none
}

// Status implements admin.Node. It also forgets the arguments that are no more.
func (n *Node) Status(ctx context.Context) (admin.Status, error) {
	return n.describe(ctx, 0, func(ctx context.Context) (safe.Status, error) {
		status, err := n.survey(ctx)
		n.creditHoldings(status)
		return status, err
	})
}

// KnownStatus implements admin.Node.
func (n *Node) KnownStatus(ctx context.Context) (admin.Status, error) {
	return n.describe(ctx, time.Minute, func(ctx context.Context) (safe.Status, error) { return n.store.KnownStatus(ctx) })
}

func (n *Node) describe(ctx context.Context, maxAge time.Duration, ask func(context.Context) (safe.Status, error)) (status admin.Status, err error) {
	status = admin.Status{Owner: n.Owner(), Lending: n.lending(), LendOnly: n.store == nil, KeySaved: n.settings.Home.KeySaved()}
	if status.LendOnly {
		return status, nil
	}
	if status.Index.Engine = admin.SQLite; n.settings.Index.Shared() {
		status.Index = admin.Index{Engine: admin.PostgreSQL, Location: n.settings.Index.Location}
	}
	status.Status, err = ask(ctx)
	status.Lending, status.Warnings, status.OnOneDisk = n.lending(), n.warnings(status.Status), onOneDisk(status.Status)
	if err == nil {
		err = n.reportForks(ctx, maxAge, &status)
	}
	return status, err
}

// reportForks makes each frozen name a problem of the status.
func (n *Node) reportForks(ctx context.Context, maxAge time.Duration, status *admin.Status) error {
	n.frozen.mu.Lock()
	defer n.frozen.mu.Unlock()
	if time.Since(n.frozen.noneAt) < maxAge {
		return nil
	}
	frozen, err := n.names.Frozen(ctx)
	if n.frozen.noneAt = (time.Time{}); err == nil && len(frozen) == 0 {
		n.frozen.noneAt = time.Now()
	}
	for _, name := range frozen {
		status.Problems = append(status.Problems, fmt.Sprintf(
			"the name %s is frozen: your key signed two values for one number; see `p2cstore name show %[1]s`", name))
	}
	return err
}
