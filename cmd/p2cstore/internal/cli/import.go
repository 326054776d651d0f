package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/importer"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
)

const maxImportWorkers = 64

func (a *app) importBucket() *cobra.Command {
	command := &cobra.Command{
		Use:   "import s3://BUCKET[/PREFIX]",
		Short: "Copy a bucket in from MinIO or another S3 service",
		Long: `Copy the current objects of a bucket into a safe, with their names, headers,
metadata and tags. Each is verified before it is stored. The source is only read.

Run it again to resume, or to fetch what has changed since. It never deletes, and
never replaces what was written here; the exit status is then 3.

The source's credentials are those of the AWS CLI: AWS_ACCESS_KEY_ID and
AWS_SECRET_ACCESS_KEY, or a profile.`,
		Example: `  p2cstore import s3://photos --endpoint http://minio.lan:9000
  p2cstore import s3://company-backups/2026/ --profile old --safe backups`,
		Args: arguments(1, 1),
	}
	var source importer.Source
	flags := command.Flags()
	endpoint := flag(command, "endpoint", config.ParseServiceURL, "`URL` of the service (default: Amazon's, or $AWS_ENDPOINT_URL)")
	flags.StringVar(&source.Region, "region", "", "the bucket's `REGION` (default: as for the AWS CLI, or us-east-1)")
	flags.StringVar(&source.Profile, "profile", "", "the `PROFILE` in ~/.aws that has the credentials")
	flags.BoolVar(&source.OpaqueETags, "opaque-etags", false, "read an object twice if it does not match its ETag, and do not take it for damaged")
	safeName := flags.String("safe", "", "the `SAFE` to fill, made if need be (default: the bucket's name)")
	workers := flags.Int("parallel", 8, "copy this `NUMBER` of objects at once")
	command.RunE = a.run(func(ctx context.Context, args []string) (err error) {
		if source.Bucket, source.Prefix, err = importer.ParseURL(args[0]); err != nil {
			return usage("%w", err)
		}
		if *workers < 1 || *workers > maxImportWorkers {
			return usage("--parallel must be from 1 to %d", maxImportWorkers)
		}
		source.Endpoint = endpoint.value
		bucket, err := importer.Open(ctx, source)
		if err != nil {
			return err
		}
		report, err := ask(ctx, a, needNewStore, func(client *api.Client, ctx context.Context) (importer.Report, error) {
			progress := a.console.Progress(-1)
			defer progress.Hide(nil)
			return bucket.CopyTo(ctx, importer.Target{Client: client, Safe: cmp.Or(*safeName, source.Bucket), Workers: *workers, Progress: progress})
		})
		if err != nil && report.Safe == "" {
			return err
		}
		printing := ui.Show(&a.console, report, func(t *ui.Text) { printImport(t, report) })
		if err == nil && report.Failed > 0 {
			err = fmt.Errorf("%s could not be copied", ui.Count(report.Failed, "object"))
		}
		if err != nil {
			return fmt.Errorf("%w; run the same command again to go on from here", err)
		}
		return degradedIf(report.Kept > 0, printing)
	})
	return command
}

func printImport(t *ui.Text, r importer.Report) {
	t.Row("Copied", fmt.Sprintf("%s, %s, into %s", ui.Count(r.Copied, "object"), ui.Size(r.CopiedBytes), r.Safe))
	t.Row("Here already", fmt.Sprint(r.Unchanged))
	if r.Kept+r.Failed > 0 {
		t.Row("Not copied", fmt.Sprintf("%d whose names hold something else here, and %d that failed", r.Kept, r.Failed))
	}
	printEach(t, "Problem", r.Problems)
	if r.ReadTwice > 0 {
		t.Line("Note: the ETags of %s prove nothing, so they were read twice. That cannot show damage at the source.", ui.Count(r.ReadTwice, "object"))
	}
	if r.Locked > 0 {
		t.Line("Note: %s had a retention or a legal hold, which is not copied.", ui.Count(r.Locked, "object"))
	}
}
