package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) backend() *cobra.Command {
	ls := &cobra.Command{
		Use: "ls", Short: "List the backends", Example: "  p2cstore backend ls", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			status, err := ask(ctx, a, needConfigured, (*api.Client).Status)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, status.Backends, func(t *ui.Text) {
				printBackends(t, status.Backends)
				printEach(t, "Problem", backendProblems(status.Backends))
			})
		}),
	}
	return family("backend", "List, check, reset and drain backends", ls,
		a.namedAction("backend check", "Put, get, list and delete a test blob", needConfigured,
			(*api.Client).CheckBackend, "%s works: a test blob was put, read, listed and deleted."),
		a.namedAction("backend reset", "Accept a backend that was emptied, replaced or drained", needStore,
			(*api.Client).ResetBackend, "%s is accepted. `p2cstore repair` fills it again."),
		a.namedAction("backend drain", "Move everything off a backend, or give up a dead one", needStore,
			(*api.Client).DrainBackend, "%s is drained. It can be taken away, and out of the config file if it is there."),
	)
}
