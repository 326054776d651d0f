package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/links"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/textfile"
	"github.com/p2cstore/p2cstore/p2p"
)

const (
	defaultEpoch  = 30 * 24 * 60 * 60
	defaultEpochs = 12
	maxStatement  = 64 << 20
)

func (a *app) agreement() *cobra.Command {
	return family("agreement", "Pay for space on a peer, or charge for yours",
		a.agreementOffer(), a.agreementQuote(), a.agreementPropose(), a.agreementRenew(), a.agreementList(),
		a.agreementSettle(), a.agreementEnd(), a.agreementStatement(), a.agreementVerify())
}

func parseCount(text string) (int64, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("%.40q is not a whole number of 0 or more", text)
	}
	return n, nil
}

func parseSeconds(text string) (int64, error) {
	d, err := config.ParseDuration(text)
	if err == nil && (d < time.Second || d%time.Second != 0) {
		err = fmt.Errorf("%.40q is not a whole number of seconds, from 1s up", text)
	}
	return int64(d / time.Second), err
}

// exactly writes seconds in the largest unit that leaves nothing over.
func exactly(seconds int64) string {
	unit := 0
	for _, next := range []int64{60, 60, 24} {
		if seconds%next != 0 {
			break
		}
		seconds, unit = seconds/next, unit+1
	}
	return fmt.Sprintf("%d%c", seconds, "smhd"[unit])
}

func (a *app) agreementOffer() *cobra.Command {
	command := &cobra.Command{
		Use:   "offer",
		Short: "Show or set the price of this node's space",
		Long: `Show or set what this node asks of peers that it admits without trust, as with
invite --barter. Their proposals at that price are signed with no further
question. The offer is saved, and changes no agreement that is signed already.`,
		Example: `  p2cstore agreement offer --price 5 --epoch 30d --kickback 128
  p2cstore agreement offer --withdraw`,
		Args: arguments(0, 0),
	}
	price := flag(command, "price", parseCount, "ask these `CREDITS` for each started GB and epoch")
	epoch := flag(command, "epoch", parseSeconds, "be paid after each such `DURATION`, up to 30d (default 30d)")
	kickback := flag(command, "kickback", parseCount, "give authors this `RATE`, from 0 to 255, in 255ths of each read fee")
	anyone := command.Flags().Bool("anyone", false, "also take owners admitted by address range or proof of work")
	withdraw := command.Flags().Bool("withdraw", false, "make and renew no more agreements")
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		changes := price.given || epoch.given || kickback.given || command.Flags().Changed("anyone")
		if changes && *withdraw {
			return usage("--withdraw takes no other terms")
		}
		offer, err := ask(ctx, a, needNode, func(c *api.Client, ctx context.Context) (api.Offer, error) {
			if *withdraw {
				return c.SetOffer(ctx, api.Offer{})
			}
			offer, err := c.Offer(ctx, "")
			if err != nil || !changes {
				return offer, err
			}
			if offer.Price == 0 && !price.given {
				return offer, usage("an offer needs a price; give --price CREDITS")
			}
			price.applyTo(&offer.Price)
			epoch.applyTo(&offer.EpochSeconds)
			kickback.applyTo(&offer.Kickback)
			if offer.EpochSeconds = cmp.Or(offer.EpochSeconds, defaultEpoch); command.Flags().Changed("anyone") {
				offer.Anyone = *anyone
			}
			return c.SetOffer(ctx, offer)
		})
		return a.showOffer(offer, err)
	})
	return command
}

func (a *app) showOffer(offer api.Offer, err error) error {
	if err != nil {
		return err
	}
	return ui.Show(&a.console, offer, func(t *ui.Text) {
		if offer.Price == 0 {
			t.Line("There is no offer.")
			return
		}
		t.Row("Price", fmt.Sprintf("%s for each started GB and epoch", ui.Count(offer.Price, "credit")))
		t.Row("Epoch", exactly(offer.EpochSeconds))
		t.Row("Kickback", fmt.Sprintf("%d/255 of each read fee", offer.Kickback))
		t.Row("Open to", choose(offer.Anyone, "every owner that is admitted", "owners admitted by a ticket or a bootstrap address"))
	})
}

func (a *app) agreementQuote() *cobra.Command {
	return &cobra.Command{
		Use:     "quote PEER",
		Short:   "Show the price of a peer's space",
		Example: `  p2cstore agreement quote peer-k3xwq2ab`,
		Args:    arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			if strings.TrimSpace(args[0]) == "" {
				return usage("name a peer; `p2cstore peers` shows them")
			}
			return a.showOffer(ask(ctx, a, needStore, func(c *api.Client, ctx context.Context) (api.Offer, error) { return c.Offer(ctx, args[0]) }))
		}),
	}
}

// proposalFlags returns what changes a proposal by the flags that were given.
func proposalFlags(command *cobra.Command) func(*api.Proposal) {
	size := flag(command, "size", config.ParseSize, "have this `SIZE` set aside (0: only pay to read links)")
	price := flag(command, "max-price", parseCount, "pay up to these `CREDITS` an epoch")
	epochs := flag(command, "epochs", parseCount, fmt.Sprintf("last for this `NUMBER` of epochs, from the running one (default %d)", defaultEpochs))
	audit := flag(command, "audit", parseSeconds, "audit after each such `DURATION` (at first 1h)")
	fee := flag(command, "read-fee", parseCount, "have this peer charge these `CREDITS` to each reader of each of your links")
	renew := command.Flags().Bool("self-renew", false, "spend the kickback from read fees on further epochs")
	return func(p *api.Proposal) {
		size.applyTo(&p.Size)
		price.applyTo(&p.MaxPrice)
		epochs.applyTo(&p.Epochs)
		audit.applyTo(&p.AuditSeconds)
		fee.applyTo(&p.ReadFee)
		if command.Flags().Changed("self-renew") {
			p.Renew = *renew
		}
	}
}

func (a *app) agreementPropose() *cobra.Command {
	command := &cobra.Command{
		Use:   "propose PEER --size SIZE",
		Short: "Agree to pay for space on a peer",
		Long: `Take up a peer's offer. Both sides sign at once, unless an epoch would cost more
than --max-price. A running serve audits the peer and pays after each epoch. If
an epoch stays unpaid for one more, the peer deletes all that you keep there.`,
		Example: `  p2cstore agreement propose peer-k3xwq2ab --size 100GB --max-price 500`,
		Args:    arguments(1, 1),
	}
	apply := proposalFlags(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		if !command.Flags().Changed("size") {
			return usage("say how much space you want with --size; 0 only lets you pay to read links")
		}
		proposal := api.Proposal{Epochs: defaultEpochs}
		apply(&proposal)
		return a.showSigned(ask(ctx, a, needStore, func(c *api.Client, ctx context.Context) (api.Agreement, error) {
			return c.Propose(ctx, args[0], proposal)
		}))
	})
	return command
}

func (a *app) agreementRenew() *cobra.Command {
	command := &cobra.Command{
		Use:   "renew AGREEMENT",
		Short: "Extend an agreement, or change its terms",
		Long: `Sign an agreement anew, on the terms that it has but for those given. The price
is the peer's present one, and may not be more than before unless --max-price
allows it. AGREEMENT is an id or a peer's name.`,
		Example: `  p2cstore agreement renew peer-k3xwq2ab --epochs 24`,
		Args:    arguments(1, 1),
	}
	apply := proposalFlags(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		return a.showSigned(ask(ctx, a, needStore, func(c *api.Client, ctx context.Context) (api.Agreement, error) {
			settled, err := c.Settle(ctx, cmp.Or(strings.TrimSpace(args[0]), " "))
			if err != nil {
				return api.Agreement{}, err
			}
			old := settled[0]
			proposal := api.Proposal{Size: old.SizeBytes, MaxPrice: old.Price, Epochs: max(old.EpochsLeft, defaultEpochs), ReadFee: old.ReadFee, Renew: old.Renew}
			if offer, err := c.Offer(ctx, old.Peers[0]); err == nil && offer.EpochSeconds == old.EpochSeconds {
				proposal.AuditSeconds = old.AuditSeconds
			} else if err == nil && offer.Price > 0 {
				// The same credits for a shorter time would be a higher price.
				proposal.MaxPrice = old.Price * offer.EpochSeconds / old.EpochSeconds
			}
			apply(&proposal)
			return c.Propose(ctx, old.Peers[0], proposal)
		}))
	})
	return command
}

func (a *app) showSigned(agreement api.Agreement, err error) error {
	if err == nil && agreement.SizeBytes > 0 {
		a.console.Note("Keep `p2cstore serve` running, or run `p2cstore agreement settle` after each epoch: what stays unpaid is deleted.")
	}
	return a.showAgreement(agreement, err)
}

func (a *app) showAgreement(g api.Agreement, err error) error {
	if err != nil {
		return err
	}
	return ui.Show(&a.console, g, func(t *ui.Text) {
		t.Row("Agreement", g.ID+", "+g.State)
		t.Row("Borrower", g.Borrower)
		t.Row("Lender", g.Lender)
		t.Row("Terms", fmt.Sprintf("%s for %s each %s, audited every %s", ui.Size(g.SizeBytes), ui.Count(g.Price, "credit"), exactly(g.EpochSeconds), exactly(g.AuditSeconds)))
		if g.ReadFee > 0 {
			t.Row("Read fee", fmt.Sprintf("%s, of which %d/255 comes back%s", ui.Count(g.ReadFee, "credit"), g.Kickback, choose(g.Renew, " and buys further epochs", "")))
		}
		t.Row("Epochs", fmt.Sprintf("%d paid, %d withheld, %d left", g.EpochsPaid, g.EpochsWithheld, g.EpochsLeft))
		t.Row("Balance", fmt.Sprintf("%s owes %s: %d rent + %d fees - %d kickback",
			choose(g.Balance < 0, "the lender", "the borrower"), ui.Count(max(g.Balance, -g.Balance), "credit"), g.Rent, g.Fees, g.Kickbacks))
		t.Row("Last entry", fmt.Sprintf("number %d, of %s", g.Entries, ui.Time(g.Signed)))
		printAgreementWarnings(t, g)
	})
}

func printAgreementWarnings(t *ui.Text, all ...api.Agreement) {
	for _, g := range all {
		if g.Warning != "" {
			t.Line("Warning: %s", g.Warning)
		}
	}
}

func (a *app) showAgreements(all []api.Agreement, err error) error {
	if err != nil {
		return err
	}
	return ui.Show(&a.console, all, func(t *ui.Text) {
		if len(all) == 0 {
			t.Line("There are no agreements.")
			return
		}
		t.Row("ID", "ROLE", "PEER", "SIZE", "PRICE", "PAID", "WITHHELD", "LEFT", "BALANCE", "STATE")
		for _, g := range all {
			owed := g.Balance
			if g.Role == api.RoleLender {
				owed = -owed
			}
			balance := choose(owed == 0, "even", choose(owed > 0, fmt.Sprint("you owe ", owed), fmt.Sprint("owes you ", -owed)))
			t.Row(g.ID, g.Role, cmp.Or(strings.Join(g.Peers, ","), "-"), ui.Size(g.SizeBytes), fmt.Sprintf("%d/%s", g.Price, exactly(g.EpochSeconds)),
				fmt.Sprint(g.EpochsPaid), fmt.Sprint(g.EpochsWithheld), fmt.Sprint(g.EpochsLeft), balance, g.State)
		}
		printAgreementWarnings(t, all...)
	})
}

func (a *app) agreementList() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List the agreements, and who owes what",
		Example: `  p2cstore agreement ls`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			return a.showAgreements(ask(ctx, a, needNode, (*api.Client).Agreements))
		}),
	}
}

func (a *app) agreementSettle() *cobra.Command {
	return &cobra.Command{
		Use:   "settle [AGREEMENT]",
		Short: "Audit and pay the epochs that have ended",
		Long: `Audit the lenders, pay for the epochs that have ended and passed, and enter the
kickback. A running serve does this by itself. Exit 3 if there is a warning.`,
		Example: `  p2cstore agreement settle`,
		Args:    arguments(0, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			all, err := ask(ctx, a, needStore, func(c *api.Client, ctx context.Context) ([]api.Agreement, error) {
				return c.Settle(ctx, strings.Join(args, ""))
			})
			return degradedIf(slices.ContainsFunc(all, func(g api.Agreement) bool { return g.Warning != "" }), a.showAgreements(all, err))
		}),
	}
}

func (a *app) agreementEnd() *cobra.Command {
	return &cobra.Command{
		Use:   "end AGREEMENT",
		Short: "Make the running epoch the last",
		Long: `Give notice, as the borrower. After the running epoch and one more of grace the
peer deletes all that you keep there, so move it with backend drain. A lender
gives notice by withdrawing its offer. AGREEMENT is an id or a peer's name.`,
		Example: `  p2cstore agreement end peer-k3xwq2ab`,
		Args:    arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			return a.showAgreement(ask(ctx, a, needStore, func(c *api.Client, ctx context.Context) (api.Agreement, error) {
				return c.EndAgreement(ctx, args[0])
			}))
		}),
	}
}

func (a *app) agreementStatement() *cobra.Command {
	return &cobra.Command{
		Use:     "statement AGREEMENT",
		Short:   "Print the signed ledger, to settle elsewhere",
		Long:    "Print the whole ledger as JSON, with both sides' signatures. AGREEMENT is an id or a peer's name.",
		Example: `  p2cstore agreement statement peer-k3xwq2ab > statement.json`,
		Args:    arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			statement, err := ask(ctx, a, needNode, func(c *api.Client, ctx context.Context) (string, error) { return c.Statement(ctx, args[0]) })
			if err == nil {
				_, err = io.WriteString(a.console.Out, statement) // Its texts were all checked.
			}
			return err
		}),
	}
}

func (a *app) agreementVerify() *cobra.Command {
	return &cobra.Command{
		Use:   "verify FILE",
		Short: "Check a statement, and show who owes what",
		Long: `Check every signature, link and sum in a statement. It needs no home and no
network. Compare the owners that it prints with what p2cstore id prints for them.`,
		Example: `  p2cstore agreement verify statement.json`,
		Args:    arguments(1, 1),
		RunE: a.run(func(_ context.Context, args []string) error {
			text, err := textfile.Read(args[0], maxStatement)
			if err != nil {
				return err
			}
			summary, err := p2p.VerifyStatement([]byte(text))
			if err != nil {
				return fmt.Errorf("%s proves nothing: %w", args[0], err)
			}
			return a.showAgreement(node.DescribeSummary(summary), nil)
		}),
	}
}

// payFor pays a link's read fees through the home's agreements.
func (a *app) payFor(ctx context.Context, file *links.File, most int64) error {
	spent, err := file.Pay(most, func(order api.Order) (api.Purchase, error) {
		return ask(ctx, a, needStore, func(c *api.Client, ctx context.Context) (api.Purchase, error) { return c.Buy(ctx, order) })
	})
	if spent > 0 {
		a.console.Note("Paid %s.", ui.Count(spent, "credit"))
	}
	return err
}
