package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) publish() *cobra.Command {
	command := &cobra.Command{
		Use:   "publish REF",
		Short: "Let anyone who has a file's hash or CID read it",
		Long: `Let anyone read a file at the content address, by its SHA-256 or by the CID
that IPFS would give it. The file is read once, to compute those.

What is published is the bytes, not the name: replacing the file publishes
nothing new.`,
		Example: `  p2cstore publish files/diploma.pdf`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		published, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Published, error) {
			return client.Publish(ctx, ref(args[0]))
		})
		if err != nil {
			return err
		}
		a.noteUnserved(published.URL)
		return ui.Show(&a.console, published, func(t *ui.Text) {
			t.Row("SHA-256", published.SHA256)
			t.Row("CIDv0", published.CIDv0)
			t.Row("CIDv1", published.CIDv1)
			t.Row("URL", published.URL)
		})
	})
	return command
}

func (a *app) noteUnserved(url string) {
	if strings.HasPrefix(url, "/") {
		a.console.Note("No content address is being served now; `p2cstore serve` starts one.")
	}
}

func (a *app) unpublish() *cobra.Command {
	command := &cobra.Command{
		Use:   "unpublish REF",
		Short: "Stop serving a file or a folder at the content address",
		Long: `Stop serving a file, or a folder named by its CID, whoever published it. Nothing
is deleted. Caches and readers keep what they have fetched.

A name stands for what it holds now. Give the hash of what it held before.`,
		Example: `  p2cstore unpublish files/diploma.pdf`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		ended, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Unpublished, error) {
			return client.Unpublish(ctx, ref(args[0]))
		})
		if err != nil {
			return err
		}
		return ui.Show(&a.console, ended, func(t *ui.Text) {
			t.Line(choose(ended.WasPublished, "unpublished %s", "%s was not published."), ended.Path)
		})
	})
	return command
}
