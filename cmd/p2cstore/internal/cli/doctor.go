package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) doctor() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check the set-up, and say how to fix it",
		Long: `Check the config file, the home and its key, each backend's credentials,
permissions, reach and free space, folders that share a disk, peers, the
certificate and the UDP buffers. It works before the first start too.

Exit 3 if it finds a problem. Warnings alone leave the exit status 0.`,
		Example: "  p2cstore doctor\n  p2cstore doctor --config new.toml --home /tmp/none",
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			findings := a.diagnose(ctx)
			if ctx.Err() != nil {
				return ctx.Err()
			}
			ailing := slices.ContainsFunc(findings, func(f api.Finding) bool { return f.Severity == api.SeverityProblem })
			return degradedIf(ailing, ui.Show(&a.console, findings, func(t *ui.Text) { printFindings(t, findings) }))
		}),
	}
}

func (a *app) diagnose(ctx context.Context) []api.Finding {
	// A running gateway knows its own flags and variables.
	if findings, err := askRunning(ctx, a, (*api.Client).Diagnose); err == nil {
		return findings
	}
	settings, err := a.loadSettings(nil)
	if err != nil {
		return []api.Finding{{Check: "config", Severity: api.SeverityProblem, Text: err.Error(), Fix: "Mend that, and run `p2cstore doctor` again for the other checks."}}
	}
	if settings.HasStore() {
		var findings []api.Finding
		if findings, err = ask(ctx, a, needStore, (*api.Client).Diagnose); err == nil {
			return findings
		}
	}
	return node.DiagnoseClosed(ctx, settings, err)
}

func printFindings(t *ui.Text, findings []api.Finding) {
	counts := map[api.Severity]int{}
	for _, f := range findings {
		counts[f.Severity]++
		label := choose(f.Severity == api.SeverityOK, "ok", strings.ToUpper(string(f.Severity)))
		t.Line("%-8s %s: %s", label, f.Check+choose(f.Subject == "", "", " ("+f.Subject+")"), strings.ReplaceAll(f.Text, "\n", "; "))
		if f.Fix != "" {
			t.Line("         Fix: %s", f.Fix)
		}
	}
	t.Line("")
	t.Line("%s and %s.", ui.Count(counts[api.SeverityProblem], "problem"), ui.Count(counts[api.SeverityWarning], "warning"))
}
