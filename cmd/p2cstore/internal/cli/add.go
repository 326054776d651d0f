package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/transfer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
)

const defaultSafe = api.DefaultSafe

// keeping holds the flags that say how an upload is kept.
type keeping struct {
	policy string
	ttl    *setting[time.Duration]
	tags   []string
}

func keepingFlags(command *cobra.Command) *keeping {
	k := &keeping{ttl: flag(command, "ttl", parseTTL, "delete the file after this `DURATION`, such as 12h or 30d")}
	command.Flags().StringVar(&k.policy, "policy", "", "store under the policy of this `NAME` instead of the first that matches")
	command.Flags().StringArrayVar(&k.tags, "tag", nil, "set the tag `KEY=VALUE`; may be repeated")
	return k
}

func parseTTL(text string) (time.Duration, error) {
	ttl, err := config.ParseDuration(text)
	if err == nil && ttl == 0 {
		err = errors.New("leave it out to keep the file for ever")
	}
	return ttl, err
}

func (k *keeping) with(upload api.Upload) api.Upload {
	upload.Policy, upload.TTL, upload.Tags = k.policy, k.ttl.value, k.tags
	return upload
}

func (a *app) add() *cobra.Command {
	command := &cobra.Command{
		Use:   "add FILE...",
		Short: "Store files, and print the SHA-256 of each",
		Long: `Store files, and print a line for each: its SHA-256, then SAFE/NAME.

A file is named by its base name, or with -r by its path from the folder on.
Standard input (-) is named by --name or by its hash. If the name already holds
other content, that is kept too, so a hash works until you delete it.`,
		Example: `  p2cstore add report.pdf
  p2cstore add -r photos --safe family
  tar c src | p2cstore add - --name src.tar --ttl 30d`,
		Args: arguments(1, unlimited),
	}
	recursive := command.Flags().BoolP("recursive", "r", false, "store the files in folders")
	safeName := command.Flags().String("safe", defaultSafe, "the `SAFE` (S3 bucket), made if need be")
	name := command.Flags().String("name", "", "store the one file under this `NAME`")
	keep := keepingFlags(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		if *name != "" && (len(args) > 1 || *recursive) {
			return usage("--name names one file; leave it out to add several")
		}
		sources, err := a.findSources(ctx, args, *recursive)
		if err != nil {
			return err
		}
		if *name != "" {
			sources[0].Name = *name
		}
		stored, err := a.upload(ctx, needNewStore, sources, func(client *api.Client) transfer.Send {
			return func(ctx context.Context, name string, upload api.Upload, body io.Reader) (api.Stored, error) {
				return client.Add(ctx, *safeName, name, keep.with(upload), body)
			}
		})
		if a.console.JSON && (err == nil || len(stored) > 0) {
			err = errors.Join(err, ui.Show(&a.console, stored, nil))
		}
		return err
	})
	return command
}

func (a *app) update() *cobra.Command {
	command := &cobra.Command{
		Use:   "update REF FILE",
		Short: "Replace a file's content, and print the new SHA-256",
		Long: `Store FILE under the name that REF has, switch to it, then remove the old
version. Readers never see a gap. The old hash stops working.`,
		Example: `  p2cstore update files/report.pdf report-v2.pdf`,
		Args:    arguments(2, 2),
	}
	ref := refFlag(command)
	keep := keepingFlags(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		sources, err := a.findSources(ctx, args[1:], false)
		if err != nil {
			return err
		}
		sources[0].Name = args[1]
		stored, err := a.upload(ctx, needStore, sources, func(client *api.Client) transfer.Send {
			return func(ctx context.Context, _ string, upload api.Upload, body io.Reader) (api.Stored, error) {
				return client.Update(ctx, ref(args[0]), keep.with(upload), body)
			}
		})
		if a.console.JSON && err == nil {
			return ui.Show(&a.console, stored[0], nil)
		}
		return err
	})
	return command
}

func (a *app) findSources(ctx context.Context, args []string, recursive bool) ([]transfer.Source, error) {
	if i := slices.Index(args, transfer.Stdin); i >= 0 && a.inShell {
		return nil, usage("standard input holds the shell's commands; name a file")
	} else if i >= 0 && slices.Contains(args[i+1:], transfer.Stdin) {
		return nil, usage("standard input (-) can be read only once")
	}
	finder := transfer.Finder{Recursive: recursive, Skip: string(a.home), Skipped: func(path, why string) {
		a.console.Note("Skipped %q: %s.", path, why)
	}}
	var sources []transfer.Source
	for _, argument := range args {
		sources = append(sources, finder.Find(ctx, argument)...)
	}
	if len(sources) == 0 {
		a.console.Note("There are no files to add.")
	}
	return sources, ctx.Err()
}

// upload sends the sources, and prints a line or an error for each. With --json
// it returns what it stored instead of printing it.
func (a *app) upload(ctx context.Context, needs need, sources []transfer.Source, send func(*api.Client) transfer.Send) ([]api.Stored, error) {
	stored, status := []api.Stored{}, exitOK
	fail := func(source transfer.Source, err error) {
		if ctx.Err() == nil {
			status = max(status, a.report(fmt.Errorf("store %s: %w", source, err)))
		}
	}
	for _, source := range sources {
		if source.Err != nil {
			fail(source, source.Err)
		}
	}
	if sources = slices.DeleteFunc(sources, func(s transfer.Source) bool { return s.Err != nil }); len(sources) == 0 {
		return stored, outcome(status)
	}
	if err := a.checkHome(needs); err != nil {
		return nil, err
	}
	for i := range sources {
		// With no gateway, a stream is read before the home is taken, since its
		// writer may be another command that needs the home.
		if source := &sources[i]; source.Size < 0 && (source.Name == "" || !a.home.Served()) {
			defer source.Close()
			if err := source.Spool(ctx, &a.console, string(a.home)); err != nil {
				return nil, fmt.Errorf("store %s: %w", source, err)
			}
		}
	}
	err := a.connect(ctx, needs, func(client *api.Client) (stop error) {
		progress := a.console.Progress(transfer.Total(sources))
		defer progress.Hide(nil)
		uploader := transfer.Uploader{Stdin: a.console.In, Progress: progress, Send: send(client)}
		left := len(sources)
		uploader.All(ctx, sources, func(source transfer.Source, file api.Stored, err error) bool {
			left--
			progress.Hide(func() {
				switch {
				case err != nil:
					fail(source, err)
				case a.console.JSON:
					stored = append(stored, file)
				case stop == nil:
					stop = a.console.Print(func(t *ui.Text) { t.Line("%s  %s", file.SHA256, file.Path()) })
				}
				if file.KeptAs != "" {
					a.console.Note("%q held other content, which is now %q.", file.Path(), file.Safe+"/"+file.KeptAs)
				}
			})
			return stop == nil && !api.EndsAll(err)
		})
		if left > 0 && stop == nil {
			stop = exitError{max(status, exitFailed), fmt.Errorf("stopped with %s left to store", ui.Count(left, "file"))}
		}
		return stop
	})
	if err != nil {
		return stored, err
	}
	return stored, errors.Join(ctx.Err(), outcome(status))
}

// outcome ends a command that has reported each of its errors.
func outcome(status int) error {
	if status == exitOK {
		return nil
	}
	return exitError{status: status}
}
