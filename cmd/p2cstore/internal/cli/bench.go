package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

const defaultBenchSize = 32 << 20

type benchReport struct {
	replica.Measurement
	Machine machineSpeed `json:"machine"`
	verdict
}

func (a *app) bench() *cobra.Command {
	command := &cobra.Command{
		Use:   "bench",
		Short: "Measure the backends and this machine, and name the bottleneck",
		Long: `Time each backend with test blobs, alone and then all at once, and time this
machine's hashing, encryption and coding. Each backend takes and gives up to
twice --size, and 20 KiB; a step begins no new blob after 5 seconds. The blobs
are removed, also after Ctrl-C. Exit 3 if a backend could not be measured.`,
		Example: `  p2cstore bench
  p2cstore bench --size 4MiB --json`,
		Args: arguments(0, 0),
	}
	given := flag(command, "size", parseBenchSize, "`SIZE` of one step on one backend, 64KiB to 1GiB (default 32MiB)")
	command.RunE = a.run(func(ctx context.Context, _ []string) (err error) {
		size := int64(defaultBenchSize)
		given.applyTo(&size)
		var report benchReport
		report.Measurement, err = ask(ctx, a, needConfigured, func(client *api.Client, ctx context.Context) (replica.Measurement, error) {
			a.console.Note("Writing up to %s to each backend, and reading it back. A cloud may charge for that.", ui.Size(2*size))
			return client.Bench(ctx, size)
		})
		if err != nil {
			return err
		}
		if report.Machine, err = measureMachine(ctx, string(a.home), report.Plan); err != nil {
			return err
		}
		report.verdict = judgeSpeed(report.Measurement, report.Machine)
		failed := slices.ContainsFunc(report.Backends, func(b replica.BackendSpeed) bool { return b.Problem != "" })
		return degradedIf(failed || report.Bottleneck == limitUnwritable, ui.Show(&a.console, report, report.print))
	})
	return command
}

func parseBenchSize(text string) (int64, error) {
	size, err := config.ParseSize(text)
	if err == nil && (size < api.MinBenchSize || size > api.MaxBenchSize) {
		err = errors.New("it must be from 64KiB to 1GiB")
	}
	return size, err
}

func perSecond(bytes float64) string { return ui.Size(int64(bytes)) + "/s" }

func inMilliseconds(seconds float64) string { return fmt.Sprintf("%.2f ms", seconds*1000) }

func (r benchReport) print(t *ui.Text) {
	var problems []string
	t.Row("BACKEND", "KIND", "SMALL PUT", "SMALL GET", "PUT ALONE", "GET ALONE", "PUT TOGETHER", "GET TOGETHER")
	for _, b := range r.Backends {
		if b.Problem != "" {
			t.Row(b.Name, b.Kind, "-", "-", "-", "-", "-", "-")
			problems = append(problems, b.Name+": "+b.Problem)
			continue
		}
		t.Row(b.Name, b.Kind, inMilliseconds(b.SmallPutSeconds), inMilliseconds(b.SmallGetSeconds),
			perSecond(b.Alone.Put), perSecond(b.Alone.Get), perSecond(b.Together.Put), perSecond(b.Together.Get))
	}
	t.Line("Wrote %s and read %s. Gets may have come from a backend's cache.", ui.Size(r.BytesWritten), ui.Size(r.BytesRead))
	t.Line("")
	m := r.Machine
	t.Row("CORES", "MD5", "SHA-256", "AES-GCM", "BLAKE3", "REED-SOLOMON", "SYNC IN THE HOME")
	t.Row(fmt.Sprint(m.Cores), perSecond(m.MD5), perSecond(m.SHA256), perSecond(m.AESGCM), perSecond(m.BLAKE3), perSecond(m.ReedSolomon), inMilliseconds(m.SyncSeconds))
	t.Line("")
	if r.Bottleneck != limitUnwritable {
		var layouts []string
		for _, layout := range r.Plan.Layouts {
			layouts = append(layouts, layout.Code+" on "+layout.On)
		}
		t.Row("Policy", r.Plan.Policy+": "+strings.Join(layouts, ", "))
		t.Row("Large writes", fmt.Sprintf("at most %s, and %s for a lone upload", perSecond(r.Reach.Put), perSecond(r.Reach.OnePut)))
		t.Row("Large reads", "at most "+perSecond(r.Reach.Get))
		t.Row("A small write", "about "+inMilliseconds(r.Reach.SmallPutSeconds))
	}
	printEach(t, "Problem", problems)
	t.Line("%s", r.Advice)
}
