package cli

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) key() *cobra.Command {
	ls := &cobra.Command{
		Use: "ls", Short: "List the access keys, without their secrets", Example: "  p2cstore key ls", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			keys, err := ask(ctx, a, needStore, (*api.Client).Keys)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, keys, func(t *ui.Text) {
				t.Row("NAME", "ACCESS KEY", "CREATED", "RIGHTS")
				for _, key := range keys {
					t.Row(key.Name, key.AccessKey, ui.Time(key.Created), rights(key))
				}
			})
		}),
	}
	root := &cobra.Command{
		Use: "root", Short: "Show the root access key and its secret", Example: "  p2cstore key root", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			return a.showKey(ask(ctx, a, needStore, (*api.Client).RootKey))
		}),
	}
	return family("key", "Manage S3 access keys", a.keyCreate(), ls,
		a.namedAction("key rm", "Revoke an access key", needStore, (*api.Client).RemoveKey, "The key %s is revoked."), root)
}

func (a *app) keyCreate() *cobra.Command {
	command := &cobra.Command{
		Use:   "create NAME",
		Short: "Make an access key, and show its secret this once",
		Example: `  p2cstore key create laptop --safe backups
  p2cstore key create site --safe www --prefix public/ --read-only`,
		Args: arguments(1, 1),
	}
	var wanted api.Key
	command.Flags().StringVar(&wanted.Safe, "safe", "", "limit the key to this `SAFE`")
	command.Flags().StringVar(&wanted.Prefix, "prefix", "", "limit the key to names that start with this `PREFIX`")
	command.Flags().BoolVar(&wanted.ReadOnly, "read-only", false, "let the key read and list only")
	command.Flags().BoolVar(&wanted.Account, "account", false, "make the key an S3 user of its own, called NAME")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		// An unset shell variable must not widen a key to everything.
		for _, name := range []string{"safe", "prefix"} {
			if limit := command.Flags().Lookup(name); limit.Changed && limit.Value.String() == "" {
				return usage("--%s is empty; leave it out for a key with no such limit", name)
			}
		}
		wanted.Name = args[0]
		return a.showKey(ask(ctx, a, needConfigured, func(client *api.Client, ctx context.Context) (api.Key, error) {
			return client.CreateKey(ctx, wanted)
		}))
	})
	return command
}

func (a *app) showKey(key api.Key, err error) error {
	if err != nil {
		return err
	}
	return ui.Show(&a.console, key, func(t *ui.Text) {
		t.Row("Name", key.Name)
		t.Row("Access key", key.AccessKey)
		t.Row("Secret key", cmp.Or(key.SecretKey, "as in "+secretKeyVariable))
		t.Row("Rights", rights(key))
	})
}

func rights(key api.Key) string {
	where := choose(key.Account, "its own safes", "every safe")
	if key.Safe != "" {
		where = strings.TrimSuffix(key.Safe+"/"+key.Prefix, "/")
	}
	return choose(key.ReadOnly, "read ", "read and write ") + where + choose(key.Account, ", as a user of its own", "")
}
