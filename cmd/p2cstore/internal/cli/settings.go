package cli

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) consoleLink() *cobra.Command {
	return &cobra.Command{
		Use:   "console",
		Short: "Print a link that logs in to the web console",
		Long: `Print a link that logs in to the running gateway's web console. It works once,
within five minutes. The root access key and its secret log in too.`,
		Example: `  xdg-open "$(p2cstore console)"`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			link, err := askRunning(ctx, a, (*api.Client).ConsoleLink)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, link, func(t *ui.Text) { t.Line("%s", link.URL) })
		}),
	}
}

func (a *app) config() *cobra.Command {
	show := &cobra.Command{
		Use: "show", Short: "Show the settings that set can change", Example: "  p2cstore config show", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			return a.showConfig(askRunning(ctx, a, (*api.Client).Config))
		}),
	}
	set := &cobra.Command{
		Use:     "set KEY=VALUE...",
		Short:   "Change settings at once, and save them in the config file",
		Example: "  p2cstore config set care.collect_grace=3d cache.size=10GB",
		Args:    arguments(1, unlimited),
		RunE: a.run(func(ctx context.Context, args []string) error {
			var changes []api.Setting
			for i, argument := range args {
				key, value, found := strings.Cut(argument, "=")
				if !found {
					return usage("argument %d is not KEY=VALUE; `p2cstore config show` lists the keys", i+1)
				}
				changes = append(changes, api.Setting{Key: key, Value: value})
			}
			return a.showConfig(askRunning(ctx, a, func(client *api.Client, ctx context.Context) (api.Config, error) {
				return client.ChangeConfig(ctx, changes)
			}))
		}),
	}
	return family("config", "Show and change a running node's settings", show, set)
}

func (a *app) showConfig(config api.Config, err error) error {
	if err != nil {
		return err
	}
	return ui.Show(&a.console, config, func(t *ui.Text) {
		t.Line("File: %s", config.File)
		for _, setting := range config.Settings {
			t.Row(setting.Key, cmp.Or(setting.Value, "-"), setting.Meaning)
		}
		printEach(t, "Note", config.Notes)
	})
}
