package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A result is one server's in one workload.
type result struct {
	rate      float64 // objects a second
	peakMiB   int64
	cpuMicros float64 // of the server's whole life, for each request that was timed
}

// summarize returns the median run, with the highest peak of any.
func summarize(results []result) (median result) {
	slices.SortFunc(results, func(a, b result) int { return cmp.Compare(a.rate, b.rate) })
	if len(results) > 0 {
		median = results[len(results)/2]
	}
	for _, r := range results {
		median.peakMiB = max(median.peakMiB, r.peakMiB)
	}
	return median
}

// measure runs a workload against a fresh server.
func measure(ctx context.Context, s settings, server server, w workload) (r result, err error) {
	dir, err := os.MkdirTemp(s.dir, "run-")
	if err != nil {
		return r, err
	}
	// Some file systems are slow to make files for minutes after many were deleted, so small objects stay until the end.
	defer func() {
		if strings.HasSuffix(w.size, "MiB") {
			err = errors.Join(err, os.RemoveAll(dir))
		}
		err = errors.Join(err, exec.CommandContext(ctx, "sync").Run())
	}()
	p, err := server.start(ctx, dir)
	if err != nil {
		return r, err
	}
	total, err := runWarp(ctx, s, w, p.address, dir)
	if err == nil {
		r.peakMiB, err = p.peakMiB()
	}
	p.stop()
	state := p.command.ProcessState
	r.rate = total.Objects / total.End.Sub(total.Start).Seconds()
	r.cpuMicros = float64((state.UserTime() + state.SystemTime()).Microseconds()) / total.Objects
	return r, err
}

// A tally is warp's count of a run.
type tally struct {
	Objects     float64   `json:"total_objects"`
	Errors      int       `json:"total_errors"`
	FirstErrors []string  `json:"first_errors"`
	Start       time.Time `json:"start_time"`
	End         time.Time `json:"end_time"`
}

func runWarp(ctx context.Context, s settings, w workload, address, dir string) (tally, error) {
	args := []string{
		w.operation, "--json", "--noclear", "--sse-s3-encrypt", "--host", address, "--access-key", accessKey, "--secret-key", secretKey,
		"--obj.size", w.size, "--concurrent", strconv.Itoa(w.clients), "--duration", s.duration.String(),
	}
	if w.objects > 0 {
		args = append(args, "--objects", strconv.Itoa(w.objects))
	}
	var complaints bytes.Buffer
	warp := exec.CommandContext(ctx, s.warp, args...)
	warp.Dir, warp.Env, warp.Stderr = dir, []string{"HOME=" + dir}, &complaints
	output, err := warp.Output()
	if err != nil {
		return tally{}, fmt.Errorf("warp: %w: %.2000s%.2000s", err, &complaints, output)
	}
	return readTally(output, w.target == 0)
}

// readTally refuses a run with errors, which would be fast for the wrong reason.
// In a run that overloads the server on purpose, it may turn requests away.
func readTally(output []byte, overload bool) (tally, error) {
	var report struct{ Total tally }
	start := max(0, bytes.IndexByte(output, '{'))
	if err := json.NewDecoder(bytes.NewReader(output[start:])).Decode(&report); err != nil {
		return tally{}, fmt.Errorf("reading warp's report: %w: %.2000s", err, output)
	}
	total := report.Total
	turnedAway := overload && !slices.ContainsFunc(total.FirstErrors, func(e string) bool { return !strings.Contains(e, "Reduce the request rate") })
	if total.Errors > 0 && !turnedAway || total.Objects <= float64(total.Errors) {
		return tally{}, fmt.Errorf("warp counted %v objects and %d errors: %q", total.Objects, total.Errors, total.FirstErrors)
	}
	if total.Errors > 0 {
		fmt.Fprintf(os.Stderr, "%d of %v requests were told to slow down\n", total.Errors, total.Objects)
		total.Objects -= float64(total.Errors)
	}
	return total, nil
}
