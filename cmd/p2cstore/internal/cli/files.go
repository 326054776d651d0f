package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/internal/api"
)

// listBatch is how many files ls gathers before it lets go of the home and
// prints them, which bounds its memory.
const listBatch = 100_000

func (a *app) delete() *cobra.Command {
	command := &cobra.Command{
		Use:     "delete REF...",
		Aliases: []string{"rm"},
		Short:   "Delete files",
		Long: `Delete a name, or every version in one safe that has a hash. The space is
freed after the grace period; see gc.`,
		Example: `  p2cstore delete files/report.pdf
  p2cstore delete --safe family 9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08`,
		Args: arguments(1, unlimited),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		status := exitOK
		var deleted []api.File
		err := a.connect(ctx, needStore, func(client *api.Client) error {
			for _, argument := range args {
				files, err := client.Delete(ctx, ref(argument))
				if err != nil && ctx.Err() != nil {
					return err
				} else if err != nil {
					status = max(status, a.report(err))
				}
				deleted = append(deleted, files...)
			}
			return nil
		})
		if len(deleted) > 0 {
			err = errors.Join(err, ui.Show(&a.console, deleted, func(t *ui.Text) {
				for _, file := range deleted {
					t.Line("deleted %s", file.Path())
				}
			}))
		}
		return cmp.Or(err, outcome(status))
	})
	return command
}

func (a *app) ls() *cobra.Command {
	return &cobra.Command{
		Use:   "ls [SAFE[/PREFIX]]",
		Short: "List the safes, or the files in one",
		Long: `List the safes, or the files in one: SHA-256, size, time and name. The hash is -
for an S3 upload that did not ask for it.`,
		Example: `  p2cstore ls
  p2cstore ls family/photos/2026`,
		Args: arguments(0, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			if len(args) == 1 {
				safeName, prefix := splitPath(args[0])
				return a.listFiles(ctx, safeName, prefix)
			}
			safes, err := ask(ctx, a, needStore, (*api.Client).Safes)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, safes, func(t *ui.Text) {
				for _, in := range safes {
					t.Row(in.Name, ui.Time(in.Created))
				}
			})
		}),
	}
}

func splitPath(argument string) (safeName, name string) {
	safeName, name, _ = strings.Cut(strings.TrimPrefix(argument, "s3://"), "/")
	return safeName, name
}

func (a *app) listFiles(ctx context.Context, safeName, prefix string) error {
	for after, first := "", true; first || after != ""; first = false {
		var files []api.File
		err := a.connect(ctx, needStore, func(client *api.Client) error {
			for len(files) < listBatch {
				page, err := client.List(ctx, safeName, prefix, after)
				if files, after = append(files, page.Files...), page.Next; err != nil || after == "" {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		if a.console.JSON {
			err = a.printListPart(files, first, after == "")
		} else {
			err = a.console.Print(func(t *ui.Text) {
				for _, file := range files {
					t.Line("%-64s  %9s  %s  %s", cmp.Or(file.SHA256, "-"), ui.Size(file.Size), ui.Time(file.Modified), file.Name)
				}
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// printListPart prints a piece of one JSON list, a file on each line.
func (a *app) printListPart(files []api.File, first, last bool) error {
	var part []byte
	if first {
		part = append(part, '[')
	}
	for i, file := range files {
		if i > 0 || !first {
			part = append(part, ',')
		}
		encoded, err := json.Marshal(file)
		if err != nil {
			return err
		}
		part = fmt.Appendf(part, "\n  %s", encoded)
	}
	if last && len(files) > 0 {
		part = append(part, '\n')
	}
	if last {
		part = append(part, "]\n"...)
	}
	return a.console.WriteJSON(string(part))
}

func (a *app) stat() *cobra.Command {
	command := &cobra.Command{
		Use:     "stat REF",
		Short:   "Show a file's size, hashes and shards",
		Long:    `Show a file's size and hashes, and ask each of its shards' backends for it now.`,
		Example: `  p2cstore stat files/report.pdf`,
		Args:    arguments(1, 1),
	}
	ref := refFlag(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		details, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.Details, error) {
			return client.Stat(ctx, ref(args[0]))
		})
		if err != nil {
			return err
		}
		return ui.Show(&a.console, details, func(t *ui.Text) { printDetails(t, details) })
	})
	return command
}

func printDetails(t *ui.Text, file api.Details) {
	expires := ""
	if !file.Expires.IsZero() {
		expires = ui.Time(file.Expires)
	}
	for _, row := range [][2]string{
		{"Name", file.Path()}, {"Size", fmt.Sprintf("%d bytes (%s)", file.Size, ui.Size(file.Size))},
		{"SHA-256", file.SHA256}, {"CID", file.CID}, {"ETag", file.ETag}, {"Type", file.ContentType},
		{"Version", strings.TrimPrefix(file.Version, "null")}, {"Policy", file.Policy},
		{"Modified", ui.Time(file.Modified)}, {"Expires", expires},
		{"Creator", file.Creator.String()}, {"Preview", choose(file.Preview, "yes: `p2cstore get --preview` reads it", "")},
	} {
		if row[1] != "" {
			t.Row(row[0], row[1])
		}
	}
	for _, key := range slices.Sorted(maps.Keys(file.Tags)) {
		t.Row("Tag", key+"="+file.Tags[key])
	}
	if len(file.Segments) == 0 {
		t.Row("Shards", "none: it is small enough to be kept in the log, on every mirror")
	}
	for i, segment := range file.Segments {
		t.Line("")
		t.Line("Segment %d of %d: %s, %s, %s", i+1, len(file.Segments), ui.Size(segment.Size), segment.State, survives(segment.Tolerance))
		for _, layout := range segment.Layouts {
			for _, shard := range layout.Shards {
				t.Row("  "+layout.Code, shard.Backend, shard.State, ui.Size(shard.Size), shard.Blob)
			}
		}
	}
}
