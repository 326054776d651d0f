package cli

import (
	"context"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/demo"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

func (a *app) demo() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch six peers store a file, fail, and get repaired",
		Long: `Run a gateway and six peers on loopback: store a file, kill two peers, read it,
corrupt a peer, audit, repair. It uses a temporary folder, and not your home.`,
		Example: "  p2cstore demo",
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			var steps []demo.Step
			err := demo.Run(ctx, a.logger(slog.LevelError+1), func(number int, step demo.Step) error {
				if step.Outcome != "" {
					steps = append(steps, step)
				}
				if a.console.JSON {
					return nil
				}
				return a.console.Print(func(t *ui.Text) {
					if step.Outcome == "" {
						t.Line("%2d. %s", number, step.Title)
					} else {
						t.Line("    %s", step.Outcome)
					}
				})
			})
			if err != nil {
				return err
			}
			return ui.Show(&a.console, steps, func(t *ui.Text) {
				t.Line("")
				t.Line("Nothing was lost, and the demo's files are gone. `p2cstore serve` starts your own store.")
			})
		}),
	}
}
