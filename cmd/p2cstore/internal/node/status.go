package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/disk"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// frozenNames spares KnownStatus a listing, which would count as a client's and slow repair.
type frozenNames struct {
	mu     sync.Mutex
	noneAt time.Time // when there last were none
}

// Status implements api.Node. It also forgets the arguments that are no more.
func (n *Node) Status(ctx context.Context) (api.Status, error) {
	return n.describe(ctx, 0, func(ctx context.Context) (safe.Status, error) {
		status, err := n.survey(ctx)
		n.creditHoldings(status)
		n.refreshAgreements(ctx, status)
		return status, err
	})
}

// KnownStatus implements api.Node.
func (n *Node) KnownStatus(ctx context.Context) (api.Status, error) {
	return n.describe(ctx, time.Minute, func(ctx context.Context) (safe.Status, error) { return n.store.KnownStatus(ctx) })
}

func (n *Node) describe(ctx context.Context, maxAge time.Duration, ask func(context.Context) (safe.Status, error)) (status api.Status, err error) {
	status = api.Status{Owner: n.Owner(), Lending: n.lending(), LendOnly: n.store == nil, KeySaved: n.settings.Home.KeySaved()}
	if status.LendOnly {
		return status, nil
	}
	if status.Index.Engine = api.SQLite; n.settings.Index.Shared() {
		status.Index = api.Index{Engine: api.PostgreSQL, Location: n.settings.Index.Location}
	}
	status.Status, err = ask(ctx)
	status.Lending, status.Warnings, status.OnOneDisk = n.lending(), n.warnings(status.Status), onOneDisk(status.Status)
	status.FreeBytes = freeBytes(status.Status)
	if err == nil {
		n.reportAgreements(&status)
		err = n.reportForks(ctx, maxAge, &status)
	}
	return status, err
}

// reportForks makes each frozen name a problem of the status.
func (n *Node) reportForks(ctx context.Context, maxAge time.Duration, status *api.Status) error {
	n.frozen.mu.Lock()
	defer n.frozen.mu.Unlock()
	if time.Since(n.frozen.noneAt) < maxAge {
		return nil
	}
	frozen, err := n.gateway.FrozenNames(ctx)
	if n.frozen.noneAt = (time.Time{}); err == nil && len(frozen) == 0 {
		n.frozen.noneAt = time.Now()
	}
	for _, name := range frozen {
		status.Problems = append(status.Problems, fmt.Sprintf(
			"the name %s is frozen: your key signed two values for one number; see `p2cstore name show %[1]s`", name))
	}
	return err
}

func freeBytes(status safe.Status) (total int64) {
	counted := map[string]bool{}
	for _, b := range status.Backends {
		if b.FreeBytes == nil || b.Drained || !b.Online {
			continue
		}
		place := b.Location
		if b.Kind == string(config.Local) {
			place = cmp.Or(disk.Of(b.Location), place)
		}
		if !counted[place] {
			counted[place], total = true, total+*b.FreeBytes
		}
	}
	return total
}

// onOneDisk says whether there are backends, and all are folders of one disk.
func onOneDisk(status safe.Status) bool {
	inUse := slices.DeleteFunc(slices.Clone(status.Backends), func(b replica.BackendStatus) bool { return b.Drained })
	return len(inUse) > 0 && !slices.ContainsFunc(inUse, func(b replica.BackendStatus) bool { return !liesOn(inUse[0].Location, b) })
}

// liesOn does not touch a backend that is offline, as its disk may hang.
func liesOn(folder string, b replica.BackendStatus) bool {
	return b.Kind == string(config.Local) && b.Online && disk.Same(b.Location, folder)
}

// warnings names the risks that are no fault.
func (n *Node) warnings(status safe.Status) []string {
	h := n.settings.Home
	inUse := slices.DeleteFunc(slices.Clone(status.Backends), func(b replica.BackendStatus) bool { return b.Drained })
	elsewhere := func(b replica.BackendStatus) bool { return !liesOn(string(h), b) }
	warnings := n.pendingChanges()
	if len(inUse) == 1 {
		warnings = append(warnings, "with one backend there is no redundancy: if it fails, everything is lost. Give `p2cstore serve` more backends.")
	}
	if len(inUse) > 0 && !slices.ContainsFunc(inUse, elsewhere) {
		warnings = append(warnings, "the gateway's disk holds the only copy of the data. Add a backend on another disk or machine.")
	}
	if !h.KeySaved() {
		warnings = append(warnings, fmt.Sprintf("the gateway's disk holds the only copy of the recovery key. "+
			"Copy %s elsewhere, then run `p2cstore recovery-key --saved`.", h.KeyFile()))
	}
	return warnings
}
