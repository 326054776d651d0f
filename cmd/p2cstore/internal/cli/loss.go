package cli

import (
	"fmt"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

// negligible is far below what the model leaves out, such as a bug or a lost key.
const negligible = 1e-15

func printLoss(t *ui.Text, loss *api.Loss) {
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
