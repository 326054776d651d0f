package cli

import (
	"context"
	"encoding/hex"
	"io"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/links"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/transfer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) share() *cobra.Command {
	command := &cobra.Command{
		Use:   "share REF",
		Short: "Print a link with which anyone can get a file from your peers",
		Long: `Print a magnet link. Whoever has it can get that one file from your peers, even
while you are offline, until you unshare, delete or replace the file.`,
		Example: `  p2cstore share files/report.pdf`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		shared, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Shared, error) {
			return client.Share(ctx, ref(args[0]))
		})
		if err != nil {
			return err
		}
		a.noteLinks(shared.LinkReport)
		return ui.Show(&a.console, shared, func(t *ui.Text) { t.Line("%s", shared.Link) })
	})
	return command
}

func (a *app) unshare() *cobra.Command {
	command := &cobra.Command{
		Use:   "unshare REF",
		Short: "Stop your peers serving a file's link",
		Long: `End a file's link for good, and tell your peers. REF may be the link itself.
Exit 3 if a peer could not be told yet.`,
		Example: `  p2cstore unshare files/report.pdf`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		question := func(client *api.Client, ctx context.Context) (api.Unshared, error) {
			return client.Unshare(ctx, ref(args[0]))
		}
		if links.IsLink(args[0]) {
			link, err := links.Parse(args[0])
			if err != nil {
				return usage("%w", err)
			}
			question = func(client *api.Client, ctx context.Context) (api.Unshared, error) {
				return client.UnshareKey(ctx, link.Key)
			}
		}
		ended, err := ask(ctx, a, needStore, question)
		if err != nil {
			return err
		}
		a.noteLinks(ended.LinkReport)
		return degradedIf(len(ended.Untold) > 0, ui.Show(&a.console, ended, func(t *ui.Text) {
			for _, file := range ended.Files {
				t.Line("unshared %s", file)
			}
			if len(ended.Files) == 0 {
				t.Line("This home does not share that.")
			}
		}))
	})
	return command
}

func (a *app) noteLinks(report api.LinkReport) {
	for _, warning := range report.Warnings {
		a.console.Note("warning: %s", warning)
	}
	if len(report.Untold) > 0 {
		a.console.Note("warning: %s could not be told yet, and may still serve a link that has ended. "+
			"A running gateway keeps trying, and so does `p2cstore repair`.", strings.Join(report.Untold, ", "))
	}
}

// thenRefreshLinks makes a command that may replace a file or move a shard tell
// the peers before it returns, even if it failed half-way.
func (a *app) thenRefreshLinks(ctx context.Context, use func(*api.Client) error) func(*api.Client) error {
	thorough, changes := map[string]bool{
		"add": false, "update": false, "delete": false, "gc": false, "backend drain": false, "backend reset": true, "repair": true,
	}[a.command]
	if !changes {
		return use
	}
	return func(client *api.Client) error {
		err := use(client)
		report, refreshErr := client.RefreshLinks(ctx, thorough)
		if a.noteLinks(report); refreshErr != nil && err == nil && ctx.Err() == nil {
			a.console.Note("warning: the peers were not brought up to date on links: %v", refreshErr)
		}
		return err
	}
}

// getLink needs no home, and makes none. With pay, it uses one.
func (a *app) getLink(ctx context.Context, text, output string, toStdout bool, pay *int64) error {
	link, err := links.Parse(text)
	if err != nil {
		return usage("%w", err)
	}
	file, err := links.Open(ctx, link)
	if err != nil {
		return err
	}
	defer file.Close()
	if pay != nil {
		if err := a.payFor(ctx, file, *pay); err != nil {
			return err
		}
	}
	result := struct {
		Name   string `json:"name"`
		Size   int64  `json:"size"`
		SHA256 string `json:"sha256"`
		Path   string `json:"path"`
	}{Name: file.Name, Size: file.Size, SHA256: hex.EncodeToString(file.SHA256)}
	download := transfer.Resumable{
		Name: file.Name, Size: file.Size, SHA256: file.SHA256, Secret: link.Key.Bytes(),
		Fetch: func(w io.Writer, offset int64) error {
			total := result.Size
			if toStdout && ui.IsTerminal(a.console.Out) {
				total = 0 // A bar would mix with the content.
			} else if offset > 0 {
				a.console.Note("Going on from %s of %s.", ui.Size(offset), ui.Size(total))
			}
			progress := a.console.Progress(total)
			defer progress.Hide(nil)
			progress.Label("reading " + path.Base(result.Name))
			progress.Add(offset)
			return file.CopyTo(ctx, io.MultiWriter(w, progress), offset)
		},
	}
	if toStdout {
		return download.Stream(a.console.Out)
	}
	if result.Path, err = download.Save(output); err != nil {
		return err
	}
	return ui.Show(&a.console, result, func(*ui.Text) {
		if result.Path != output {
			a.console.Note("Saved %q (%s).", result.Path, ui.Size(result.Size))
		}
	})
}
