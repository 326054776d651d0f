package cli

import (
	"fmt"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/durability"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/replica"
)

// negligible is far below what the model leaves out, such as a bug or a lost key.
const negligible = 1e-15

// explained is what policy explain prints.
type explained struct {
	replica.Plan
	// Loss is nil if nothing could be stored.
	Loss *durability.Estimate `json:"loss,omitempty"`
}

func withLoss(plan replica.Plan) explained {
	var layouts []durability.Layout
	for _, layout := range plan.Layouts {
		layouts = append(layouts, durability.Layout{Needed: layout.Needed, ShardsByDomain: layout.Domains})
	}
	if len(layouts) == 0 {
		return explained{Plan: plan}
	}
	return explained{plan, new(durability.Simulate(layouts, durability.Usual()))}
}

func printLoss(t *ui.Text, loss *durability.Estimate) {
	if loss == nil {
		return
	}
	chance := fmt.Sprintf("about %.0e", loss.YearlyChance)
	if loss.YearlyChance < negligible {
		chance = fmt.Sprintf("under %.0e", negligible)
	}
	t.Row("Chance of loss", chance+" a year, for what lies on these backends")
	t.Row("Assuming", fmt.Sprintf("domains fail independently, %g%% of them a year, and each is rebuilt in %g hours", 100*loss.FailuresPerYear, loss.RepairHours))
}
