package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

func (a *app) status() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the health of the data and the backends",
		Long:  "Ask every backend, and show the health of the data. Exit 3 if anything is degraded or lost.",
		Example: `  p2cstore status
  p2cstore status --json | jq .segments`,
		Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			status, err := ask(ctx, a, needNode, (*api.Client).Status)
			if err != nil {
				return err
			}
			return degradedIf(!status.LendOnly && status.Degraded(), ui.Show(&a.console, status, func(t *ui.Text) { printStatus(t, status) }))
		}),
	}
}

func printStatus(t *ui.Text, status api.Status) {
	t.Row("Owner", status.Owner)
	printLending(t, status.Lending)
	defer printAccounts(t, status.Lending)
	if status.LendOnly {
		t.Row("Store", "none: this home keeps no files of its own")
		return
	}
	printIndex(t, status)
	t.Row("Safes", fmt.Sprint(status.Safes))
	t.Row("Segments", health(status.Segments))
	if status.Segments.Healthy+status.Segments.Degraded > 0 && status.Segments.Lost == 0 {
		t.Row("Stored data", survives(status.Tolerance))
	}
	printPolicies(t, status)
	t.Line("")
	printBackends(t, status.Backends)
	printConcerns(t, status)
}

func printIndex(t *ui.Text, status api.Status) {
	if status.Index.Engine == api.PostgreSQL {
		t.Row("Index", fmt.Sprintf("PostgreSQL at %s; %s", status.Index.Location, ui.Count(status.Gateways, "gateway")))
	} else {
		t.Row("Index", "SQLite in the home")
	}
}

func health(segments replica.Health) string {
	return fmt.Sprintf("%d healthy, %d degraded, %d lost", segments.Healthy, segments.Degraded, segments.Lost)
}

func survives(tolerance int) string {
	switch {
	case tolerance < 0:
		return "cannot be read"
	case tolerance == 0:
		return "tolerance 0: no redundancy"
	}
	return fmt.Sprintf("tolerance %d: survives the loss of any %s", tolerance, ui.Count(tolerance, "failure domain"))
}

func layouts(plan replica.Plan) string {
	var described []string
	for _, layout := range plan.Layouts {
		described = append(described, layout.Code+" on "+layout.On)
	}
	return cmp.Or(strings.Join(described, " and "), "no layout")
}

func printPolicies(t *ui.Text, status api.Status) {
	for _, plan := range status.Policies {
		outlook := survives(plan.Tolerance)
		if !plan.Writable {
			outlook = "writes are refused"
		}
		t.Row("Policy", fmt.Sprintf("%s: %s; %s", plan.Policy, layouts(plan), outlook))
	}
}

func printBackends(t *ui.Text, backends []replica.BackendStatus) {
	t.Row("BACKEND", "KIND", "STATE", "USED", "FREE", "LOCATION")
	for _, backend := range backends {
		free := "-"
		if backend.FreeBytes != nil {
			free = ui.Size(*backend.FreeBytes)
		}
		t.Row(backend.Name, backend.Kind, api.BackendState(backend), ui.Size(backend.UsedBytes), free, choose(backend.StandIn == "", backend.Location, "stand-in at "+backend.StandIn))
	}
}

func backendProblems(backends []replica.BackendStatus) []string {
	var problems []string
	for _, backend := range backends {
		if !backend.Drained && (!backend.Online || backend.Problem != "") {
			problems = append(problems, fmt.Sprintf("backend %s is %s: %s", backend.Name, choose(backend.Online, "online", "offline"), cmp.Or(backend.Problem, "it does not answer")))
		}
	}
	return problems
}

// printConcerns prints everything in a status that the user should act on.
func printConcerns(t *ui.Text, status api.Status) {
	problems := backendProblems(status.Backends)
	if status.ReadOnly != "" {
		problems = append(problems, "the store is read-only: "+status.ReadOnly)
	}
	for _, plan := range status.Policies {
		if plan.Problem != "" {
			problems = append(problems, fmt.Sprintf("policy %s: %s", plan.Policy, plan.Problem))
		}
	}
	problems = append(problems, status.Problems...)
	if len(problems)+len(status.LostObjects)+len(status.Warnings)+len(status.Notices) > 0 || status.Segments.Degraded > 0 {
		t.Line("")
	}
	printEach(t, "Problem", problems)
	if status.Segments.Degraded > 0 {
		t.Line("Problem: %s less safe than the policy asks; `p2cstore repair` mends what it can", ui.Count(status.Segments.Degraded, "segment"))
	}
	printEach(t, "Lost", status.LostObjects)
	printEach(t, "Warning", status.Warnings)
	printEach(t, "Notice", status.Notices)
}

func printEach(t *ui.Text, label string, lines []string) {
	for _, line := range lines {
		t.Line("%s: %s", label, line)
	}
}

func (a *app) health() *cobra.Command {
	type result struct {
		Serving bool `json:"serving"`
	}
	return &cobra.Command{
		Use:     "health",
		Short:   "Exit 0 if a node is serving this home",
		Long:    "Exit 0 if a node is serving this home, and 1 if not. It opens nothing, and suits a container's health check.",
		Example: `  p2cstore health --home /data`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			if _, err := askRunning(ctx, a, (*api.Client).ID); err != nil {
				return err
			}
			return ui.Show(&a.console, result{true}, func(t *ui.Text) { t.Line("ok") })
		}),
	}
}
