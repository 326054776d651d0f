package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/p2p"
)

type limitSettings struct{ upload, download, allowance *setting[int64] }

func limitFlags(command *cobra.Command) limitSettings {
	return limitSettings{
		upload:    flag(command, "upload", config.ParseLendingRate, "send lent data at up to this `SIZE` a second (0: no limit)"),
		download:  flag(command, "download", config.ParseLendingRate, "receive lent data at up to this `SIZE` a second (0: no limit)"),
		allowance: flag(command, "allowance", config.ParseSize, "let a bartering owner use this `SIZE` more than it gives (0: a sixteenth of what is lent, up to 1GiB)"),
	}
}

// lendingFlags adds a lender's limits, and the files that pass tickets.
func lendingFlags(command *cobra.Command) overlay {
	limits := limitFlags(command)
	invite := command.Flags().StringArray("invite-file", nil, "write a new ticket to this `FILE` at the start; may be repeated")
	join := command.Flags().String("join-file", "", "use each ticket that appears in this `FILE`")
	return func(s *node.Settings) error {
		limits.upload.applyTo(&s.Lending.Upload)
		limits.download.applyTo(&s.Lending.Download)
		limits.allowance.applyTo(&s.Lending.Allowance)
		s.TicketFiles = node.TicketFiles{Invite: *invite, Join: *join}
		if (len(*invite) > 0 || *join != "") && s.P2P == config.Off {
			return usage("--invite-file and --join-file need an address for peers; name one with --p2p HOST:PORT")
		}
		return nil
	}
}

func (a *app) lending() *cobra.Command {
	return family("lending", "Change what a running node lends", a.lendingSet(), a.lendingEvict())
}

func (a *app) lendingSet() *cobra.Command {
	command := &cobra.Command{
		Use:   "set",
		Short: "Change the quota or the bandwidth limits until the node stops",
		Long: `Change what the running node lends, until it stops. A size below what is used
refuses new blobs, and deletes nothing of trusted owners.`,
		Example: `  p2cstore lending set --size 200GB --upload 2MB`,
	}
	size, limits := flag(command, "size", config.ParseSize, "keep up to this `SIZE` for peers"), limitFlags(command)
	command.Args = arguments(0, 0)
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		change := api.LendingChange{Size: size.pointer(), Upload: limits.upload.pointer(), Download: limits.download.pointer(), Allowance: limits.allowance.pointer()}
		if change == (api.LendingChange{}) {
			return usage("there is nothing to change; give --size, --upload, --download or --allowance")
		}
		err := a.askLender(ctx, func(c *api.Client, ctx context.Context) (api.Lending, error) { return c.ChangeLending(ctx, change) })
		if err == nil {
			a.console.Note("This lasts until the node stops. `p2cstore config set` also saves a change.")
		}
		return err
	})
	return command
}

func (a *app) lendingEvict() *cobra.Command {
	return &cobra.Command{
		Use:   "evict ACCOUNT",
		Short: "Delete all that an owner keeps here",
		Long: `Delete all that an owner keeps on the running node, at once and for good.
status lists the accounts. A trusted owner is refused: remove its peers first.
So is one with a paid agreement, until that and its grace are over.`,
		Example: `  p2cstore lending evict 5f1d0c9a7be34a6680c2d1e4f7a9b3c8`,
		Args:    arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			return a.askLender(ctx, func(c *api.Client, ctx context.Context) (api.Lending, error) {
				return c.Evict(ctx, strings.ToLower(strings.TrimSpace(args[0])))
			})
		}),
	}
}

func (a *app) askLender(ctx context.Context, question func(*api.Client, context.Context) (api.Lending, error)) error {
	lending, err := ask(ctx, a, needNode, question)
	if err != nil {
		return err
	}
	return ui.Show(&a.console, lending, func(t *ui.Text) {
		printLending(t, &lending)
		printAccounts(t, &lending)
	})
}

func printLending(t *ui.Text, lending *api.Lending) {
	if lending == nil {
		return
	}
	t.Row("Lending", fmt.Sprintf("up to %s, in %s; %s used", ui.Size(lending.LimitBytes), lending.Folder, ui.Size(lending.UsedBytes)))
	if lending.UploadLimit+lending.DownloadLimit > 0 {
		rate := func(limit int64) string { return choose(limit == 0, "unlimited", ui.Size(limit)+"/s") }
		t.Row("Bandwidth", "upload "+rate(lending.UploadLimit)+", download "+rate(lending.DownloadLimit))
	}
}

func printAccounts(t *ui.Text, lending *api.Lending) {
	if lending == nil || len(lending.Accounts) == 0 {
		return
	}
	t.Line("")
	t.Row("ACCOUNT", "PEERS", "USED", "TERMS")
	for _, account := range lending.Accounts {
		t.Row(cmp.Or(account.ID, "-"), cmp.Or(strings.Join(account.Peers, ","), "-"), ui.Size(account.UsedBytes), terms(account))
	}
}

func terms(account api.Account) string {
	days := func(seconds int64) string { return ui.Count(seconds/(24*60*60), "day") }
	switch p2p.Terms(account.Terms) {
	case p2p.TermsTrusted:
		return "trusted: free and for good"
	case p2p.TermsPaid:
		return fmt.Sprintf("paid: may use %s; see `agreement ls`", ui.Size(account.CreditBytes))
	case p2p.TermsKept:
		return choose(account.ID == "", "stray files", "kept until `lending evict`: it may once have been trusted")
	case p2p.TermsBarter:
		text := fmt.Sprintf("barter: gives %s, may use %s", ui.Size(account.GivenBytes), ui.Size(account.CreditBytes))
		text += choose(account.FailsAudits, "; fails its audits", "")
		text += choose(account.InDebtSeconds > 0, "; in debt for "+days(account.InDebtSeconds), "")
		return text + choose(account.LeaseSeconds > 0, "; lease ends in "+days(account.LeaseSeconds), "; lease is over, evicted in "+days(account.EvictedInSeconds))
	}
	return account.Terms
}
