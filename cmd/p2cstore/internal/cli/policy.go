package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) policy() *cobra.Command {
	command := &cobra.Command{
		Use:     "explain SAFE/NAME",
		Short:   "Show how a file would be stored, and at what cost",
		Example: `  p2cstore policy explain certs/2026/a.pem --size 10GB`,
		Args:    arguments(1, 1),
	}
	size := flag(command, "size", config.ParseSize, "the file's `SIZE` (default: that of the stored file, or 0)")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		safeName, name := splitPath(args[0])
		bytes := int64(-1)
		size.applyTo(&bytes)
		plan, err := ask(ctx, a, needConfigured, func(client *api.Client, ctx context.Context) (api.Explanation, error) {
			return client.Explain(ctx, safeName, name, bytes)
		})
		if err != nil {
			return err
		}
		return ui.Show(&a.console, plan, func(t *ui.Text) {
			t.Row("Policy", plan.Policy)
			for _, layout := range plan.Layouts {
				t.Row("Layout", fmt.Sprintf("%s on %s: %s", layout.Code, layout.On, strings.Join(layout.Backends, ", ")))
			}
			for _, reason := range plan.LeftOut {
				t.Row("Left out", reason)
			}
			t.Row("Redundancy", survives(plan.Tolerance))
			printLoss(t, plan.Loss)
			t.Row("Writes", fmt.Sprintf("%s; they need a tolerance of %d", choose(plan.Writable, "accepted", "refused"), plan.MinTolerance))
			t.Row("Space", fmt.Sprintf("%.2f times the size", plan.Overhead))
			t.Row("Monthly cost", fmt.Sprintf(choose(plan.MonthlyCost > 0 && plan.MonthlyCost < 0.1, "%.6f", "%.2f"), plan.MonthlyCost))
			if plan.Problem != "" {
				t.Row("Problem", plan.Problem)
			}
		})
	})
	return family("policy", "Explain the policies", command)
}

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
