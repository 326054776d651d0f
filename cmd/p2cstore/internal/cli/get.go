package cli

import (
	"context"
	"io"
	"os"
	"path"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/links"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/transfer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

const refHelp = "REF is a SHA-256 in hex (with or without 0x), a CID, OWNER/HASH or SAFE/NAME."

// refFlag adds --safe, and returns what makes a Ref of an argument.
func refFlag(command *cobra.Command) func(string) api.Ref {
	command.Long += "\n\n" + refHelp
	safeName := command.Flags().String("safe", "", "look for a hash in this `SAFE` only")
	return func(text string) api.Ref { return api.Ref{Text: text, Safe: *safeName} }
}

// saved is a file and where get has put it.
type saved struct {
	api.File
	Path string `json:"path"`
}

func (a *app) get() *cobra.Command {
	command := &cobra.Command{
		Use:   "get REF",
		Short: "Read a file, and check its SHA-256",
		Long: `Read a file, and check its SHA-256. A file named with -o appears whole or not
at all. With no -o, the content goes to stdout if that is not a terminal, and
otherwise to a new file in the current folder.

REF may also be a link from share, in quotes. That needs no home, and goes on
where an interrupted download stopped.`,
		Example: `  p2cstore get files/report.pdf -o report.pdf
  p2cstore get 9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08 | less`,
		Args: arguments(1, 1),
	}
	ref := refFlag(command)
	output := command.Flags().StringP("output", "o", "", "write to this `FILE`, or into this folder; - is stdout")
	preview := command.Flags().Bool("preview", false, "read the small JPEG of an image instead")
	pay := flag(command, "pay", parseCount, "pay up to these `CREDITS` for a link with a read fee, through your agreements")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		open := (*api.Client).Get
		if *preview {
			open = (*api.Client).Preview
		}
		toStdout := *output == "-" || a.isStdout(*output) || *output == "" && !a.console.JSON && !ui.IsTerminal(a.console.Out)
		if toStdout && a.console.JSON {
			return usage("the content and the JSON cannot both go to stdout; name a file with -o")
		}
		if links.IsLink(args[0]) && !*preview {
			return a.getLink(ctx, args[0], *output, toStdout, pay.pointer())
		}
		result, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (saved, error) {
			download, err := open(client, ctx, ref(args[0]))
			if err != nil {
				return saved{}, err
			}
			defer download.Close()
			path, err := a.save(download, *output, toStdout)
			return saved{download.File, path}, err
		})
		if err != nil || toStdout {
			return err
		}
		return ui.Show(&a.console, result, func(*ui.Text) {
			if result.Path != *output {
				a.console.Note("Saved %q (%s).", result.Path, ui.Size(result.Size))
			}
		})
	})
	return command
}

// isStdout recognises /dev/stdout, which must not be replaced even if it leads
// to a regular file.
func (a *app) isStdout(name string) bool {
	link, err := os.Lstat(name)
	if err != nil || link.Mode().IsRegular() || name == os.DevNull {
		return false
	}
	named, err := os.Stat(name)
	if err != nil {
		return false
	}
	stdout, err := a.console.Out.Stat()
	return err == nil && os.SameFile(named, stdout)
}

func (a *app) save(download *api.Download, output string, toStdout bool) (string, error) {
	total := download.File.Size
	if toStdout && ui.IsTerminal(a.console.Out) {
		total = 0 // A bar would mix with the content.
	}
	progress := a.console.Progress(total)
	defer progress.Hide(nil)
	progress.Label("reading " + path.Base(download.File.Name))
	content := io.TeeReader(download, progress)
	if toStdout {
		_, err := io.Copy(a.console.Out, content)
		return "", err
	}
	if info, err := os.Stat(output); output == "" || err == nil && info.IsDir() {
		return transfer.SaveNew(output, download.File.Name, content)
	}
	return output, transfer.Save(output, content)
}
