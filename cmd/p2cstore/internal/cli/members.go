package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/transfer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/textfile"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// parseMember leaves out the library's "bad name", which an id is not.
func parseMember(text string) (id safe.MemberID, _ error) {
	if err := id.UnmarshalText([]byte(strings.Trim(text, "\ufeff \t\r\n"))); err != nil {
		return id, usage("%w", err)
	}
	return id, nil
}

func (a *app) safeGrant() *cobra.Command {
	return &cobra.Command{
		Use:   "grant SAFE ID ROLE",
		Short: "Make another owner a member, or change its role",
		Long: `Make another owner a member, or change its role. ID is what p2cstore id prints
for that owner. A new member then needs the output of safe access.

  repair      audits and restores shards, and sees no name or content; with
              safe set --repair-budget it also replaces backends that are gone
  read        lists and reads
  add         also adds, and deletes what it added
  admin       also deletes anything, and grants and revokes up to admin
  superadmin  also grants and revokes that role, and changes the manifest`,
		Example: `  p2cstore safe grant family "$ID" add`,
		Args:    arguments(3, 3),
		RunE: a.run(func(ctx context.Context, args []string) error {
			id, err := parseMember(args[1])
			if err != nil {
				return err
			}
			role, err := safe.ParseRole(args[2])
			if err != nil {
				return usage("%s", strings.TrimPrefix(err.Error(), safe.ErrBadName.Error()+": "))
			}
			member, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (safe.Member, error) {
				return client.Grant(ctx, args[0], id, role)
			})
			if err != nil {
				return err
			}
			return ui.Show(&a.console, member, func(t *ui.Text) {
				t.Line("%v has the role %s in %s.", id, role, args[0])
				t.Line("To join, it needs the output of `p2cstore safe access %s --for %v`.", args[0], id)
			})
		}),
	}
}

func (a *app) safeRevoke() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke SAFE ID",
		Short: "Remove a member, and replace the safe's keys",
		Long: `Remove a member, and replace the safe's keys. It reads nothing that is added
from now on, and nothing that it writes counts. What it added stays.`,
		Example: `  p2cstore safe revoke family "$ID"`,
		Args:    arguments(2, 2),
		RunE: a.run(func(ctx context.Context, args []string) error {
			id, err := parseMember(args[1])
			if err != nil {
				return err
			}
			member, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (safe.Member, error) {
				return client.RevokeMember(ctx, args[0], id)
			})
			if err != nil {
				return err
			}
			a.console.Note("If it has credentials of the mirrors, it can still delete what they hold: change those.")
			return ui.Show(&a.console, member, func(t *ui.Text) { t.Line("%v is removed from %s, and the keys are new.", id, args[0]) })
		}),
	}
}

func (a *app) safeMembers() *cobra.Command {
	command := &cobra.Command{
		Use: "members SAFE", Short: "List a safe's members, or the changes among them",
		Example: "  p2cstore safe members family --history", Args: arguments(1, 1),
	}
	history := command.Flags().Bool("history", false, "list each grant and removal, in the order that all members agree on")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		if *history {
			return a.showHistory(ctx, args[0])
		}
		members, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) ([]safe.Member, error) {
			return client.Members(ctx, args[0])
		})
		if err != nil {
			return err
		}
		return ui.Show(&a.console, members, func(t *ui.Text) {
			for _, member := range members {
				t.Row(member.ID.String(), string(member.Role), choose(member.Creator, "creator", ""))
			}
		})
	})
	return command
}

func (a *app) showHistory(ctx context.Context, safeName string) error {
	changes, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) ([]safe.MemberChange, error) {
		return client.History(ctx, safeName)
	})
	if err != nil {
		return err
	}
	return ui.Show(&a.console, changes, func(t *ui.Text) {
		t.Row("TIME", "MEMBER", "ROLE", "BY")
		for _, c := range changes {
			t.Row(ui.Time(c.At), c.Member.String(), roleName(c.Role), c.By.String(), choose(c.Ignored == "", "", "ignored: "+c.Ignored))
		}
	})
}

func (a *app) safeAccess() *cobra.Command {
	command := &cobra.Command{
		Use:   "access SAFE --for ID",
		Short: "Print the string with which a member joins",
		Long: `Print the string with which a member joins. Only that member can open it.

It names the safe's mirrors, and holds their access keys and passwords, but no
key file. With those the member can read or delete any blob on those backends.`,
		Example: `  p2cstore safe access family --for "$ID" > access.txt`,
		Args:    arguments(1, 1),
	}
	recipient := command.Flags().String("for", "", "the member's `ID`")
	bare := command.Flags().Bool("no-credentials", false, "leave the credentials out; the member gives its own in [[mirror]] tables")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		if *recipient == "" {
			return usage("safe access needs --for ID: what `p2cstore id` prints for the member")
		}
		id, err := parseMember(*recipient)
		if err != nil {
			return err
		}
		access, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Access, error) {
			return client.Access(ctx, args[0], id, *bare)
		})
		if err != nil {
			return err
		}
		a.noteMirrors(access.Mirrors)
		return ui.Show(&a.console, access, func(t *ui.Text) { t.Line("%s", access.Access) })
	})
	return command
}

func (a *app) noteMirrors(mirrors []api.AccessMirror) {
	var open, folders, closed []string
	for _, m := range mirrors {
		switch {
		case m.Kind == replica.KindPeer: // It lets the member in by a pass.
		case m.Credentials:
			open = append(open, m.Name)
		case m.Kind == string(config.Local):
			folders = append(folders, m.Name)
		default:
			closed = append(closed, m.Name)
		}
	}
	if len(open) > 0 {
		a.console.Note("The string holds the credentials of %q, with which the member can delete anything there. --no-credentials leaves them out.", open)
	}
	if len(closed) > 0 {
		a.console.Note("It holds no credentials of %q. The member gives its own in [[mirror]] tables of its config.toml.", closed)
	}
	if len(folders) > 0 {
		a.console.Note("The member needs the folders %q under the same paths, or [[mirror]] tables that say where they are.", folders)
	}
}

func (a *app) safeJoin() *cobra.Command {
	command := &cobra.Command{
		Use:   "join ACCESS",
		Short: "Join another owner's safe",
		Long: `Join another owner's safe, which becomes a bucket of your gateway. ACCESS is the
string from safe access, a file that holds it, or - for standard input.

Your gateway will contact the hosts and folders that the string names. Joining
again takes in new credentials.`,
		Example: `  p2cstore safe join access.txt --name their-photos`,
		Args:    arguments(1, 1),
	}
	name := command.Flags().String("name", "", "the safe's `NAME` here (default: what its sender calls it)")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		access, err := a.readAccess(ctx, args[0])
		if err != nil {
			return err
		}
		if !a.home.Exists() { // The string cannot be for a key that is made now.
			return errors.Join(a.noHome(), errors.New("an access string opens only in the home whose `p2cstore id` it was made for"))
		}
		return a.showSafe(ask(ctx, a, needNewStore, func(client *api.Client, ctx context.Context) (api.SafeDetails, error) {
			return client.Join(ctx, access, *name)
		}))
	})
	return command
}

func (a *app) readAccess(ctx context.Context, argument string) (text string, err error) {
	_, absent := os.Stat(argument)
	switch {
	case argument == transfer.Stdin && a.inShell:
		return "", usage("standard input holds the shell's commands; name a file")
	case argument == transfer.Stdin:
		text, err = readStream(ctx, a.console.In, api.MaxAccessText)
	case absent == nil:
		text, err = textfile.Read(argument, api.MaxAccessText)
	case strings.Contains(strings.ToLower(argument), "p2caccess"):
		text = argument
	default:
		return "", usage("%.80q is neither a file nor an access string, which starts with p2caccess1", argument)
	}
	if err != nil && ctx.Err() == nil {
		err = usage("read the access string: %w", err)
	}
	return text, err
}

// readStream is textfile.Read for a pipe. Reading one cannot be cancelled, so
// the goroutine ends with its next read, or with the process.
func readStream(ctx context.Context, stream io.Reader, limit int64) (string, error) {
	var raw []byte
	done := make(chan error, 1)
	go func() {
		var err error
		raw, err = io.ReadAll(io.LimitReader(stream, limit+1))
		done <- err
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case err := <-done:
		if err != nil {
			return "", err
		}
	}
	if int64(len(raw)) > limit {
		return "", fmt.Errorf("standard input has more than %d bytes", limit)
	}
	text, whole := textfile.Decode(raw)
	if !whole {
		return "", errors.New("standard input is not text")
	}
	return text, nil
}
