package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) reference() *cobra.Command {
	ls := &cobra.Command{
		Use: "ls", Short: "List the live references", Example: "  p2cstore ref ls", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			references, err := ask(ctx, a, needStore, (*api.Client).References)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, references, func(t *ui.Text) {
				t.Row("ID", "EXPIRES", "MADE FROM")
				for _, reference := range references {
					t.Row(reference.ID, ui.Time(reference.Expires), reference.Safe+"/"+reference.Name)
				}
			})
		}),
	}
	revoke := a.namedAction("ref revoke", "End a reference now", needStore, (*api.Client).RevokeReference, "The reference %s is revoked.")
	revoke.Use, revoke.Example = "revoke ID", "  p2cstore ref revoke k5xw3m7qzt2hb4ncy6df"
	return family("ref", "Hand out short ids of files, which expire and can be revoked", a.referenceCreate(), ls, revoke)
}

func (a *app) referenceCreate() *cobra.Command {
	command := &cobra.Command{
		Use:   "create REF",
		Short: "Print a short id with which one file can be read for a time",
		Long: `Print a short id. Whoever has it can read the file at /ref/ID of the content
address, until it expires or you revoke it. The file is not published.`,
		Example: `  curl "http://127.0.0.1:8080/ref/$(p2cstore ref create files/report.pdf --ttl 1h)"`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	ttl := flag(command, "ttl", config.ParseDuration, "expire after this `DURATION`, 366d at most (default 24h)")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		life := api.DefaultReferenceLife
		ttl.applyTo(&life)
		made, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Reference, error) {
			return client.Refer(ctx, ref(args[0]), life)
		})
		if err != nil {
			return err
		}
		a.noteUnserved(made.URL)
		return ui.Show(&a.console, made, func(t *ui.Text) { t.Line("%s", made.ID) })
	})
	return command
}
