package cli

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/links"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/markdown"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/transfer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

// widestText keeps lines readable in a wide window.
const widestText = 100

// A document is a file to render.
type document struct {
	Name string `json:"name"`
	Text string `json:"text"`
	raw  []byte
}

func (a *app) read() *cobra.Command {
	command := &cobra.Command{
		Use:   "read REF",
		Short: "Show a Markdown file in the terminal",
		Long: `Show a Markdown file of up to 1 MiB. Control characters in it are spelled out,
and nothing that it refers to is fetched. Unless stdout is a terminal, the text
is plain and not wrapped. REF may also be a link from share, in quotes.`,
		Example: `  p2cstore read files/notes.md`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		d, err := a.fetchDocument(ctx, ref(args[0]))
		if err != nil {
			return err
		}
		source, ok := textfile.Decode(d.raw)
		if !ok {
			return cannotShow(d.Name, "it is not UTF-8 or UTF-16 text")
		}
		var options markdown.Options
		if width, _, err := term.GetSize(int(a.console.Out.Fd())); err == nil && !a.console.JSON {
			options = markdown.Options{Width: min(width, widestText), Styled: ui.IsStyled(a.console.Out)}
		}
		if d.Text, err = markdown.Render(ctx, source, options); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return cannotShow(d.Name, err.Error())
		}
		if a.console.JSON {
			return ui.Show(&a.console, d, nil)
		}
		_, err = io.WriteString(a.console.Out, d.Text)
		return err
	})
	return command
}

func cannotShow(name, why string) error {
	return fmt.Errorf("cannot show %q: %s; `p2cstore get` saves it as it is", name, why)
}

func checkDocumentSize(name string, size int64) error {
	if size > markdown.MaxSize {
		return cannotShow(name, "it has more than "+ui.Size(markdown.MaxSize))
	}
	return nil
}

// fetchDocument returns only what has matched its hash.
func (a *app) fetchDocument(ctx context.Context, ref api.Ref) (document, error) {
	if links.IsLink(ref.Text) {
		return fetchLinkedDocument(ctx, ref.Text)
	}
	return ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (d document, _ error) {
		download, err := client.Get(ctx, ref)
		if err != nil {
			return d, err
		}
		defer download.Close()
		d.Name = download.File.Name
		if err = checkDocumentSize(d.Name, download.File.Size); err == nil {
			d.raw, err = io.ReadAll(download)
		}
		return d, err
	})
}

func fetchLinkedDocument(ctx context.Context, text string) (document, error) {
	link, err := links.Parse(text)
	if err != nil {
		return document{}, usage("%w", err)
	}
	file, err := links.Open(ctx, link)
	if err != nil {
		return document{}, err
	}
	defer file.Close()
	if err := checkDocumentSize(file.Name, file.Size); err != nil {
		return document{}, err
	}
	var raw bytes.Buffer
	download := transfer.Resumable{Name: file.Name, Size: file.Size, SHA256: file.SHA256, Fetch: func(w io.Writer, offset int64) error { return file.CopyTo(ctx, w, offset) }}
	err = download.Stream(&raw)
	return document{Name: file.Name, raw: raw.Bytes()}, err
}
