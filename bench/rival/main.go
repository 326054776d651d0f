// Command rival runs warp against p2cstore and MinIO in turn, on six folders
// of one disk, and prints their ratios. It builds none of the three.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A workload is one run of warp.
type workload struct {
	operation, size string
	clients         int
	objects         int     // that a GET chooses from
	target          float64 // times the rival; 0 is a run for memory alone
}

func (w workload) String() string { return strings.ToUpper(w.operation) + " " + w.size }

func workloads() []workload {
	return []workload{
		{"put", "10MiB", 8, 0, 1.4}, {"get", "10MiB", 8, 100, 1.15},
		{"put", "64KiB", 32, 0, 5}, {"get", "64KiB", 32, 2500, 2},
		{"put", "1KiB", 32, 0, 10}, {"get", "1KiB", 32, 2500, 2.5},
		{"put", "100MiB", 256, 0, 0},
	}
}

type settings struct {
	ours, minio, warp string
	dir, only, chart  string
	duration          time.Duration
	rounds            int
}

func main() {
	var s settings
	flag.StringVar(&s.ours, "p2cstore", "", "the p2cstore binary")
	flag.StringVar(&s.minio, "minio", "", "the MinIO binary; without it, only p2cstore is measured")
	flag.StringVar(&s.warp, "warp", "", "the warp binary, 1.3.1")
	flag.StringVar(&s.dir, "dir", os.TempDir(), "a folder on the disk to measure, with 45 GB free")
	flag.StringVar(&s.only, "only", "", `workloads, such as "PUT 1KiB,GET 10MiB"`)
	flag.StringVar(&s.chart, "chart", "", "an SVG file to draw the ratios in")
	flag.DurationVar(&s.duration, "duration", 15*time.Second, "of each run")
	flag.IntVar(&s.rounds, "rounds", 3, "of runs, of which the median counts")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, s)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "rival:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, s settings) error {
	chosen := slices.DeleteFunc(workloads(), func(w workload) bool {
		return s.only != "" && !slices.Contains(strings.Split(strings.ToLower(s.only), ","), strings.ToLower(w.String()))
	})
	if s.ours == "" || s.warp == "" || s.rounds < 1 || len(chosen) == 0 {
		return errors.New("give -p2cstore and -warp, at least one round and a workload that exists; see -help")
	}
	var err error
	if s.dir, err = os.MkdirTemp(s.dir, "rival-"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(s.dir) }()
	var rows []row
	for _, w := range chosen {
		r, err := compare(ctx, s, w)
		if err != nil {
			return fmt.Errorf("%v: %w", w, err)
		}
		rows = append(rows, r)
	}
	fmt.Print(table(rows))
	if s.chart == "" {
		return nil
	}
	return os.WriteFile(s.chart, []byte(chart(rows)), 0o600)
}

// compare takes turns between the servers, so that a slow minute of the machine hits both.
func compare(ctx context.Context, s settings, w workload) (row, error) {
	servers, rounds := []server{p2cstore(s.ours)}, 1
	if w.target > 0 {
		rounds = s.rounds
		if s.minio != "" {
			servers = append(servers, minio(s.minio))
		}
	}
	var results [2][]result
	for range rounds {
		for i, server := range servers {
			r, err := measure(ctx, s, server, w)
			if err != nil {
				return row{}, fmt.Errorf("%s: %w", server.name, err)
			}
			fmt.Fprintf(os.Stderr, "%v, %s: %.1f a second, %d MiB, %.0f µs of its processor time each\n",
				w, server.name, r.rate, r.peakMiB, r.cpuMicros)
			results[i] = append(results[i], r)
		}
	}
	return row{w, summarize(results[0]), summarize(results[1])}, nil
}
