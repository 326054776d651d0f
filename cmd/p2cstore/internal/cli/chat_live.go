package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

const (
	chatHelp = "/name ALIAS sets your alias, /file PATH shares a file, and /quit\nor Ctrl-D leaves. Start with // to send a /."
	// lookEvery is the pause between looks while no gateway runs, in which other commands can have the home.
	lookEvery = 3 * time.Second
)

// A conversation is a live chat.
type conversation struct {
	app         *app
	room, next  string
	out, notes  io.Writer
	styled      bool
	interactive bool
	trouble     string // why the last look failed
}

type typedLine struct {
	text string
	err  error
}

func (a *app) chatLive(ctx context.Context, room string) (err error) {
	if a.console.JSON || a.inShell {
		return usage("a live chat has no JSON, and does not run in the shell; give --say or --history")
	}
	first, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Transcript, error) {
		return client.Messages(ctx, room, "")
	})
	if err != nil {
		return err
	}
	a.warned = true
	c := &conversation{app: a, room: room, out: a.console.Out, notes: a.console.Err, styled: ui.IsStyled(a.console.Out)}
	read := a.scriptReader()
	if c.interactive = ui.IsTerminal(a.console.In) && ui.IsTerminal(a.console.Out); c.interactive {
		fd := int(a.console.In.Fd())
		cooked, rawErr := term.MakeRaw(fd)
		if rawErr != nil {
			return rawErr
		}
		defer func() {
			err = errors.Join(err, term.Restore(fd, cooked))
			fmt.Fprintln(a.console.Out)
		}()
		read = c.usePrompt()
		c.note(chatHelp)
	}
	if !a.home.Served() {
		c.note("No gateway is running, so the mirrors are asked every %v. `p2cstore serve` makes it live.", lookEvery)
	}
	if err := c.show(first); err != nil {
		return err
	}
	return c.run(ctx, read)
}

// usePrompt keeps the line that is being typed below what arrives.
func (c *conversation) usePrompt() lineReader {
	console := c.app.console
	terminal := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{console.In, console.Out}, "> ")
	c.out, c.notes = terminal, terminal
	return cancellable(func() (string, error) {
		if width, height, err := term.GetSize(int(console.Out.Fd())); err == nil && width > 0 {
			_ = terminal.SetSize(width, height)
		}
		return terminal.ReadLine()
	})
}

func (c *conversation) note(format string, args ...any) {
	ui.Note(c.notes, format, args...)
}

func (c *conversation) show(t api.Transcript) error {
	if c.next = t.Next; len(t.Messages) == 0 {
		return nil
	}
	_, err := io.WriteString(c.out, formatMessages(t.Messages, c.styled))
	return err
}

// run takes turns at looking and sending, as either may have to open the home.
func (c *conversation) run(ctx context.Context, read lineReader) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for typed := false; ; typed = true {
		var line typedLine
		waiting, arrived := context.WithCancel(ctx)
		got := make(chan typedLine, 1)
		go func() {
			text, err := read(ctx)
			// With no input at all, as under a service manager, it only listens.
			if typed || c.interactive || !errors.Is(err, io.EOF) {
				got <- typedLine{text, err}
				arrived()
			}
		}()
		var err error
		for err == nil && waiting.Err() == nil {
			err = c.look(ctx, waiting)
		}
		if arrived(); ctx.Err() != nil || err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		if line = <-got; errors.Is(line.err, io.EOF) || line.text == "/quit" || line.text == "/leave" {
			return nil
		} else if line.err != nil {
			return line.err
		}
		if err := c.send(ctx, line.text); err != nil && c.interactive {
			c.note("Not sent: %v", err)
		} else if err != nil {
			return err
		}
	}
}

// look shows what is new. It waits for that until waiting ends, or for a while.
func (c *conversation) look(ctx, waiting context.Context) error {
	served := c.app.home.Served()
	if !served || c.trouble != "" {
		select {
		case <-waiting.Done():
			return nil
		case <-time.After(lookEvery):
		}
	}
	t, err := ask(ctx, c.app, needStore, func(client *api.Client, _ context.Context) (api.Transcript, error) {
		return client.NewMessages(waiting, c.room, c.next, served)
	})
	refusal, refused := errors.AsType[*api.Error](err)
	switch {
	case err == nil:
		c.trouble = ""
		return c.show(t)
	case refused && refusal.Status < http.StatusInternalServerError:
		return err
	case waiting.Err() == nil && err.Error() != c.trouble:
		c.trouble = err.Error()
		c.note("Trying again: %v", err)
	}
	return nil
}

func (c *conversation) send(ctx context.Context, line string) error {
	var draft api.Draft
	var path string
	switch word, rest, _ := strings.Cut(line, " "); {
	case line == "":
		return nil
	case word == "/name":
		draft.Alias = &rest
	case word == "/file" && rest != "":
		path = strings.Trim(rest, ` "'`) // A terminal quotes a file that is dropped on it.
		if below, ok := strings.CutPrefix(path, "~/"); ok {
			dir, _ := os.UserHomeDir() // Without one, the file is not found.
			path = filepath.Join(dir, below)
		}
	case strings.HasPrefix(line, "/") && !strings.HasPrefix(line, "//"):
		return usage("%s is no command. %s", word, chatHelp)
	default:
		draft.Text = strings.TrimPrefix(line, "/")
	}
	if _, err := c.app.say(ctx, c.room, draft, path); err != nil {
		return err
	}
	t, err := ask(ctx, c.app, needStore, func(client *api.Client, ctx context.Context) (api.Transcript, error) {
		return client.NewMessages(ctx, c.room, c.next, false)
	})
	if err != nil {
		return nil //nolint:nilerr // It is sent, and the next look shows it or the trouble.
	}
	return c.show(t)
}
