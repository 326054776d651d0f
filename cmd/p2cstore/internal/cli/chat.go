package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/transfer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *app) chat() *cobra.Command {
	command := &cobra.Command{
		Use:   "chat SAFE",
		Short: "Talk with the members of a safe",
		Long: `Talk with the members of a safe. Messages are signed, and kept in the safe under
chat/; shared files lie under files/.

With no flag it is live: it shows messages as they come, and sends each line
that you type. ` + chatHelp,
		Example: `  p2cstore chat team
  p2cstore chat team --name Ann --say 'The plan is ready.' --file plan.md
  p2cstore chat team --history`,
		Args: arguments(1, 1),
	}
	flags := command.Flags()
	text := flags.String("say", "", "send this `TEXT`, of up to 2,500 bytes")
	alias := flags.String("name", "", "go by this `ALIAS` in the room from now on")
	file := flags.String("file", "", "store this `FILE` in the room, and announce it")
	history := flags.Bool("history", false, "print all messages, oldest first")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		room, draft := args[0], api.Draft{Text: *text}
		if flags.Changed("name") {
			draft.Alias = alias
		}
		if flags.Changed("say") || flags.Changed("name") || flags.Changed("file") {
			sent, err := a.say(ctx, room, draft, *file)
			if err != nil {
				return err
			}
			if !*history {
				return ui.Show(&a.console, sent, func(*ui.Text) {})
			}
		}
		if *history {
			return a.printHistory(ctx, room)
		}
		return a.chatLive(ctx, room)
	})
	return command
}

// say first stores the file at path, if there is one.
func (a *app) say(ctx context.Context, room string, draft api.Draft, path string) (api.Message, error) {
	// JSON would replace such bytes.
	if !utf8.ValidString(draft.Text) || draft.Alias != nil && !utf8.ValidString(*draft.Alias) {
		return api.Message{}, usage("the message is not UTF-8; set the terminal to that, or share it as a file")
	}
	return ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (_ api.Message, err error) {
		if path != "" {
			if draft.File, err = a.storeInRoom(ctx, client, room, path); err != nil {
				return api.Message{}, err
			}
		}
		return client.Say(ctx, room, draft)
	})
}

func (a *app) storeInRoom(ctx context.Context, client *api.Client, room, path string) (name string, err error) {
	if _, err := client.Safe(ctx, room); err != nil { // Add would make a mistyped one.
		return "", err
	}
	if info, err := os.Stat(path); err != nil {
		return "", err
	} else if !info.Mode().IsRegular() || path == transfer.Stdin {
		return "", usage("%q is no regular file; pack a folder first, or store it with `p2cstore add -r`", path)
	}
	sources := new(transfer.Finder).Find(ctx, path)
	progress := a.console.Progress(0)
	defer progress.Hide(nil)
	uploader := transfer.Uploader{Progress: progress, Send: func(ctx context.Context, name string, upload api.Upload, body io.Reader) (api.Stored, error) {
		return client.Add(ctx, room, api.RoomFiles+name, upload, body)
	}}
	uploader.All(ctx, sources, func(_ transfer.Source, stored api.Stored, failure error) bool {
		name, err = stored.Name, failure
		return true
	})
	return name, errors.Join(err, ctx.Err())
}

func (a *app) printHistory(ctx context.Context, room string) error {
	all, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) ([]api.Message, error) {
		all := []api.Message{}
		for older := ""; ; {
			page, err := client.Messages(ctx, room, older)
			slices.Reverse(page.Messages)
			if all, older = append(all, page.Messages...), page.Older; err != nil || older == "" {
				slices.Reverse(all)
				return all, err
			}
		}
	})
	if err != nil {
		return err
	}
	if a.console.JSON {
		return ui.Show(&a.console, all, nil)
	}
	_, err = io.WriteString(a.console.Out, formatMessages(all, ui.IsStyled(a.console.Out)))
	return err
}

// formatMessages puts the author's id before anything that the author chose,
// and indents further lines, so that no text passes for another's message.
func formatMessages(messages []api.Message, styled bool) string {
	var out strings.Builder
	for _, m := range messages {
		var lines []string
		if m.Text != "" {
			lines = strings.Split(strings.ReplaceAll(m.Text, "\t", "    "), "\n")
		}
		if m.File != nil {
			lines = append(lines, fmt.Sprintf("shared %q (%s): p2cstore get %s", m.File.Name, ui.Size(m.File.Size), m.File.SHA256))
		}
		head := ui.Escape(strings.TrimSpace(fmt.Sprintf("%s %.12s %s", ui.Time(m.Sent), m.Author, m.Alias)))
		if styled {
			head = "\x1b[1m" + head + "\x1b[0m"
		}
		switch {
		case len(lines) > 0:
			head += ": "
		case m.Alias == "":
			lines = []string{" has no alias now"}
		default:
			lines = []string{" goes by that name now"}
		}
		for _, line := range lines {
			out.WriteString(head + ui.Escape(line) + "\n")
			head = "    "
		}
	}
	return out.String()
}
