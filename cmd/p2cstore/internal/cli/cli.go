// Package cli defines the commands, their flags, their output and their exit
// codes.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

const (
	exitOK = iota
	exitFailed
	exitUsage
	exitDegraded
)

// An exitError ends a command with a given status.
type exitError struct {
	status int
	// cause is nil if the command has said all there is to say.
	cause error
}

func (e exitError) Error() string { return fmt.Sprint(e.cause) }

func (e exitError) Unwrap() error { return e.cause }

func usage(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// degradedIf ends a command that has printed its report.
func degradedIf(degraded bool, printing error) error {
	if printing != nil || !degraded {
		return printing
	}
	return exitError{status: exitDegraded}
}

// An app is one command line.
type app struct {
	console              ui.Console
	homeFlag, configFlag string
	indexFlag            string
	verbose, jsonLogs    bool
	inShell              bool
	// warned is set by a command that opens the home again and again.
	warned bool
	// listenBriefly is set by a command that needs an address for peers.
	listenBriefly overlay

	// home is set, and started is true, once the command line has been accepted.
	home    home.Home
	started bool
	// command is the words after p2cstore that name it.
	command string
}

// Main runs a command line and returns its exit status.
func Main(args []string) int {
	ctx, stop := untilSignal(context.Background(), syscall.SIGTERM)
	defer stop()
	a := app{console: ui.Console{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}}
	return a.execute(ctx, args)
}

// withHangUp adds the signal of a closed terminal, unless nohup has switched that off.
func withHangUp(signals ...os.Signal) []os.Signal {
	if signal.Ignored(syscall.SIGHUP) {
		return signals
	}
	return append(signals, syscall.SIGHUP)
}

// untilSignal ends a context at the first signal, and lets a second one kill.
func untilSignal(parent context.Context, signals ...os.Signal) (context.Context, func()) {
	ctx, stop := signal.NotifyContext(parent, signals...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func (a *app) execute(ctx context.Context, args []string) int {
	root := a.root()
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra would read os.Args.
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	if !a.started {
		a.console.Note("p2cstore: %s\nRun `%s --help` for usage.", strings.TrimSpace(strings.ReplaceAll(err.Error(), "\t", "  ")), command.CommandPath())
		return exitUsage
	}
	return a.report(err)
}

// report prints an error, and returns the exit status that it calls for.
func (a *app) report(err error) int {
	var (
		exit    exitError
		refusal *api.Error
		setting *node.SettingError
	)
	status := exitFailed
	switch {
	case errors.As(err, &exit):
		if status = exit.status; exit.cause == nil {
			return status
		}
	case errors.As(err, &setting), errors.As(err, &refusal) && refusal.Status == http.StatusBadRequest:
		status = exitUsage
	}
	a.console.Note("p2cstore: %v", err)
	return status
}

// An action is the body of a command.
type action func(ctx context.Context, args []string) error

// start takes note that the command line is sound, and finds the home.
func (a *app) start() (err error) {
	a.started = true
	a.warnOfPassword(a.indexFlag)
	a.configFlag = cmp.Or(a.configFlag, os.Getenv("P2CSTORE_CONFIG"))
	if a.home, err = home.At(cmp.Or(a.homeFlag, os.Getenv("P2CSTORE_HOME"))); err != nil {
		return usage("%w", err)
	}
	return nil
}

// run makes an action a command that Ctrl-C or a hang-up cancels.
func (a *app) run(act action) func(*cobra.Command, []string) error {
	return a.runUntil(withHangUp(os.Interrupt), act)
}

// runDaemon is run for a command that takes a hang-up to mean a reload.
func (a *app) runDaemon(act action) func(*cobra.Command, []string) error {
	return a.runUntil([]os.Signal{os.Interrupt}, act)
}

func (a *app) runUntil(signals []os.Signal, act action) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		if err := a.start(); err != nil {
			return err
		}
		_, a.command, _ = strings.Cut(command.CommandPath(), " ")
		ctx, stop := untilSignal(command.Context(), signals...)
		defer stop()
		err := act(ctx, args)
		if ctx.Err() != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, context.Cause(ctx))) {
			return errors.New("interrupted")
		}
		return err
	}
}

func (a *app) logger(level slog.Level) *slog.Logger {
	if a.verbose {
		level = slog.LevelDebug
	}
	if a.jsonLogs {
		return slog.New(slog.NewJSONHandler(a.console.Err, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(a.console.Err, &slog.HandlerOptions{Level: level}))
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "p2cstore",
		Short: "One encrypted S3 endpoint over disks, friends' machines and cloud accounts",
		Long: `p2cstore turns disks, friends' machines and cloud accounts into one S3 endpoint.
It encrypts and erasure-codes everything, audits the backends, and repairs losses.

Exit status: 0 fine, 1 failed, 2 usage or configuration, 3 degraded or lost.`,
		Example: `  p2cstore demo
  p2cstore serve --code 4+2 /mnt/{a,b,c,d,e,f}
  p2cstore add report.pdf`,
		Version:       buildVersion().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetOut(a.console.Out)
	root.SetErr(a.console.Err)
	flags := root.PersistentFlags()
	flags.StringVar(&a.homeFlag, "home", a.homeFlag, "`DIR` of the keys, index and config.toml ($P2CSTORE_HOME; default: in your data folder)")
	flags.StringVar(&a.configFlag, "config", a.configFlag, "config `FILE`, which the home remembers ($P2CSTORE_CONFIG)")
	// Not as the default, which help would print.
	inherited := a.indexFlag
	flags.StringVar(&a.indexFlag, "index", "", "`URL` of a PostgreSQL database for the index, which the home remembers ($P2CSTORE_INDEX; default: SQLite in the home)")
	a.indexFlag = inherited
	flags.BoolVar(&a.console.JSON, "json", a.console.JSON, "print the result as one JSON value")
	flags.BoolVarP(&a.verbose, "verbose", "v", a.verbose, "log details to stderr")
	flags.BoolVar(&a.jsonLogs, "log-json", a.jsonLogs, "write each line of the log as JSON")
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Running:", []*cobra.Command{a.serve(), a.consoleLink(), a.config(), a.demo(), a.shell(), a.version()}},
		{"Files:", []*cobra.Command{a.add(), a.get(), a.read(), a.update(), a.delete(), a.ls(), a.stat(), a.share(), a.unshare(), a.importBucket()}},
		{"Publishing:", []*cobra.Command{a.publish(), a.unpublish(), a.name(), a.reference()}},
		{"Care:", []*cobra.Command{a.status(), a.doctor(), a.health(), a.audit(), a.repair(), a.gc(), a.recover(), a.recoveryKey(), a.index(), a.backend(), a.policy(), a.bench(), a.key()}},
		{"Peers and members:", []*cobra.Command{a.invite(), a.lend(), a.lending(), a.agreement(), a.peers(), a.id(), a.safe(), a.chat()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, command := range group.commands {
			command.GroupID = group.title
			root.AddCommand(command)
		}
	}
	root.AddCommand(a.manual())
	return root
}

// family returns a command that only has subcommands.
func family(name, short string, members ...*cobra.Command) *cobra.Command {
	var names []string
	for _, member := range members {
		names = append(names, member.Name())
	}
	command := &cobra.Command{
		Use: name + " COMMAND", Short: short,
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%s has no command %q; it has %s", name, args[0], strings.Join(names, ", "))
			}
			return fmt.Errorf("%s needs a command: %s", name, strings.Join(names, ", "))
		},
	}
	command.AddCommand(members...)
	return command
}

// unlimited is the upper bound of a command that takes any number of arguments.
const unlimited = -1

func arguments(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		command.DisableFlagsInUseLine = true
		switch {
		case len(args) < least:
			return fmt.Errorf("too few arguments: the form is `%s`", command.UseLine())
		case most != unlimited && len(args) > most:
			return fmt.Errorf("too many arguments: the form is `%s`", command.UseLine())
		}
		return nil
	}
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

// namedAction returns a subcommand that does one thing to one name.
func (a *app) namedAction(path, short string, needs need, act func(*api.Client, context.Context, string) error, done string) *cobra.Command {
	type result struct {
		Name string `json:"name"`
		OK   bool   `json:"ok"`
	}
	_, verb, _ := strings.Cut(path, " ")
	return &cobra.Command{
		Use: verb + " NAME", Short: short, Example: "  p2cstore " + path + " backup", Args: arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			if err := a.connect(ctx, needs, func(client *api.Client) error { return act(client, ctx, args[0]) }); err != nil {
				return err
			}
			return ui.Show(&a.console, result{args[0], true}, func(t *ui.Text) { t.Line(done, args[0]) })
		}),
	}
}
