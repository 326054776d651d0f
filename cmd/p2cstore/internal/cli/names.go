package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

const removedName = "(removed)"

func (a *app) name() *cobra.Command {
	set := a.pointName(&cobra.Command{
		Use: "set NAME REF", Short: "Point a name at a published file or folder",
		Long:    "Sign that a name now points at a published file or folder. It is served at\n/name/OWNER/NAME of the content address.",
		Example: "  p2cstore name set price-list files/prices.json",
	}, (*api.Client).SetName)
	resolve := a.pointName(&cobra.Command{
		Use: "resolve NAME REF", Short: "Settle a fork, and thaw its name",
		Long: `Sign the value that a frozen name is to have. The evidence stays on record.
A fork means that your key is in use elsewhere: find out where first.`,
		Example: "  p2cstore name resolve price-list files/prices.json",
	}, (*api.Client).ResolveName)
	show := &cobra.Command{
		Use: "show NAME", Short: "Show a name's signed record, and its forks",
		Example: "  p2cstore name show price-list --json > record.json", Args: arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			return a.showName(ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Name, error) {
				return client.Name(ctx, args[0])
			}))
		}),
	}
	remove := a.namedAction("name rm", "Sign that a name points at nothing", needStore, (*api.Client).RemoveName, "The name %s is removed.")
	return family("name", "Keep signed names that point at published files", set, show, a.nameList(), remove, a.nameVerify(), a.nameImport(), resolve)
}

func (a *app) pointName(command *cobra.Command, point func(*api.Client, context.Context, string, api.Ref) (api.Name, error)) *cobra.Command {
	ref := refFlag(command)
	command.Args = arguments(2, 2)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		return a.showName(ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Name, error) {
			return point(client, ctx, args[0], ref(args[1]))
		}))
	})
	return command
}

func (a *app) nameList() *cobra.Command {
	return &cobra.Command{
		Use: "ls", Short: "List the names", Example: "  p2cstore name ls", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			list, err := ask(ctx, a, needStore, (*api.Client).Names)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, list, func(t *ui.Text) {
				t.Row("NAME", "SEQUENCE", "VALUE")
				for _, name := range list {
					t.Row(name.Name.Name, strconv.FormatUint(name.Sequence, 10), valueOf(name.Name))
				}
			})
		}),
	}
}

func (a *app) nameVerify() *cobra.Command {
	command := &cobra.Command{
		Use: "verify FILE", Short: "Check the signatures of anyone's name record",
		Long: `Check a record from /record/OWNER/NAME or from name show --json. This needs no
home. Exit 1 if a signature is wrong, and 3 if the name is frozen.`,
		Example: "  p2cstore name verify record.json --owner OWNER", Args: arguments(1, 1),
	}
	owner := command.Flags().String("owner", "", "also require that the signer has this `ID`")
	command.RunE = a.run(func(_ context.Context, args []string) error {
		name, err := readName(args[0])
		if err == nil && command.Flags().Changed("owner") && !strings.EqualFold(*owner, name.Owner) {
			err = fmt.Errorf("%s is signed by %s, not by %q", args[0], name.Owner, *owner)
		}
		return a.showName(api.Name{Name: name}, err)
	})
	return command
}

func (a *app) nameImport() *cobra.Command {
	return &cobra.Command{
		Use: "import FILE", Short: "Take a record that your key signed elsewhere",
		Long: `Take a record that your key signed on another gateway. A higher number moves the
name. Another value for a known number is a fork, and freezes it: exit 3.`,
		Example: "  p2cstore name import record.json", Args: arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			name, err := readName(args[0])
			if err != nil {
				return err
			}
			return a.showName(ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Name, error) {
				return client.ImportName(ctx, name)
			}))
		}),
	}
}

func readName(file string) (names.Name, error) {
	text, err := textfile.Read(file, names.MaxDocument)
	if err != nil {
		return names.Name{}, err
	}
	name, err := names.Parse([]byte(text))
	if err != nil {
		return name, fmt.Errorf("%s: %w", file, err)
	}
	return name, nil
}

func valueOf(name names.Name) string {
	return choose(name.Frozen, "(frozen by a fork)", cmp.Or(name.Value, removedName))
}

func (a *app) showName(name api.Name, err error) error {
	if err != nil {
		return err
	}
	return degradedIf(name.Frozen, ui.Show(&a.console, name, func(t *ui.Text) {
		t.Row("Name", name.Name.Name)
		t.Row("Owner", name.Owner)
		t.Row("Sequence", strconv.FormatUint(name.Sequence, 10))
		t.Row("Value", valueOf(name.Name))
		if name.URL != "" {
			t.Row("URL", name.URL)
		}
		for _, fork := range name.Forks {
			t.Row(choose(fork[0].Sequence > name.Resolves, "Fork", "Resolved fork"),
				fmt.Sprintf("at %d: %s and %s", fork[0].Sequence, cmp.Or(fork[0].Value, removedName), cmp.Or(fork[1].Value, removedName)))
		}
	}))
}
