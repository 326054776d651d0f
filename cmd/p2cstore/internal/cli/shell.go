package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/mattn/go-shellwords"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

const maxShellLine = 1 << 20

func (a *app) shell() *cobra.Command {
	return &cobra.Command{
		Use:   "shell",
		Short: "Run commands at a prompt",
		Long: `Run commands at a prompt, with line editing and history. Ctrl-C cancels the
command that is running; exit or Ctrl-D ends the shell. When commands come from
a pipe or a file, the exit status is that of the first one that failed.`,
		Example: `  p2cstore shell
  printf 'add a.txt\nls files\n' | p2cstore shell`,
		Args: arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			if err := a.start(); err != nil {
				return err
			}
			if a.inShell {
				return usage("this is the shell already")
			}
			ctx, stop := untilSignal(command.Context(), withHangUp(syscall.SIGTERM)...)
			defer stop()
			return a.runShell(ctx)
		},
	}
}

func (a *app) runShell(ctx context.Context) error {
	interactive := ui.IsTerminal(a.console.In) && ui.IsTerminal(a.console.Err)
	next := a.scriptReader()
	if interactive {
		a.console.Note("The home is %s. Type help for the commands, and exit to leave.", a.home)
		next = a.promptReader()
	}
	status := exitOK
	for {
		line, err := next(ctx)
		if errors.Is(err, io.EOF) || line == "exit" || line == "quit" {
			return outcome(status)
		}
		if err != nil {
			return err
		}
		if result := a.runLine(ctx, line); !interactive {
			status = cmp.Or(status, result)
		}
	}
}

func (a *app) runLine(ctx context.Context, line string) int {
	if line == "" || strings.HasPrefix(line, "#") {
		return exitOK
	}
	parser := shellwords.NewParser()
	args, err := parser.Parse(line)
	if err != nil || parser.Position >= 0 {
		return a.report(usage("cannot read that line: close each quote, and quote any of ; & | < > ( ) `, which mean nothing here"))
	}
	if len(args) > 0 && args[0] == "p2cstore" {
		args = args[1:]
	}
	if dir, err := os.UserHomeDir(); err == nil {
		for i, argument := range args {
			if rest, ok := strings.CutPrefix(argument, "~/"); ok {
				args[i] = filepath.Join(dir, rest)
			}
		}
	}
	command := app{console: a.console, homeFlag: string(a.home), configFlag: a.configFlag, indexFlag: a.indexFlag, verbose: a.verbose, jsonLogs: a.jsonLogs, inShell: true}
	return command.execute(ctx, args)
}

type lineReader func(context.Context) (string, error)

func (a *app) scriptReader() lineReader {
	scanner := bufio.NewScanner(a.console.In)
	scanner.Buffer(nil, maxShellLine)
	return cancellable(func() (string, error) {
		if !scanner.Scan() {
			return "", cmp.Or(scanner.Err(), io.EOF)
		}
		return strings.TrimPrefix(scanner.Text(), "\ufeff"), nil
	})
}

func (a *app) promptReader() lineReader {
	terminal := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{clearOnInterrupt{a.console.In}, a.console.Err}, "p2cstore> ")
	read, fd := cancellable(terminal.ReadLine), int(a.console.In.Fd())
	return func(ctx context.Context) (string, error) {
		cooked, err := term.MakeRaw(fd)
		if err != nil {
			return "", err
		}
		if width, height, err := term.GetSize(int(a.console.Err.Fd())); err == nil && width > 0 {
			_ = terminal.SetSize(width, height)
		}
		line, err := read(ctx)
		restored := term.Restore(fd, cooked)
		if err != nil {
			a.console.Note("")
		}
		return line, cmp.Or(err, restored)
	}
}

// clearOnInterrupt makes Ctrl-C at the prompt drop the line, not end the shell.
type clearOnInterrupt struct{ io.Reader }

func (c clearOnInterrupt) Read(p []byte) (int, error) {
	const ctrlC, ctrlU = 3, 21
	n, err := c.Reader.Read(p)
	for i := range n {
		if p[i] == ctrlC {
			p[i] = ctrlU
		}
	}
	return n, err
}

// cancellable leaves a read that is cancelled to end with the process.
func cancellable(read func() (string, error)) lineReader {
	type result struct {
		line string
		err  error
	}
	return func(ctx context.Context) (string, error) {
		results := make(chan result, 1)
		if ctx.Err() == nil {
			go func() {
				line, err := read()
				results <- result{strings.TrimSpace(line), err}
			}()
		}
		select {
		case r := <-results:
			return r.line, r.err
		case <-ctx.Done():
			return "", errors.New("interrupted")
		}
	}
}
