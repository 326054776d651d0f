package cli

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/klauspost/reedsolomon"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/pos"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	sampleSize   = 1 << 20
	sampleRounds = 32
	syncRounds   = 9
)

// machineSpeed has the bytes a second of one core.
type machineSpeed struct {
	Cores       int     `json:"cores"`
	MD5         float64 `json:"md5_bytes_per_second"`
	SHA256      float64 `json:"sha256_bytes_per_second"`
	AESGCM      float64 `json:"aes_gcm_bytes_per_second"`
	BLAKE3      float64 `json:"blake3_bytes_per_second"`
	ReedSolomon float64 `json:"reed_solomon_bytes_per_second"`
	SyncSeconds float64 `json:"sync_seconds"`
}

func measureMachine(ctx context.Context, home string, plan replica.Plan) (machineSpeed, error) {
	sample := slices.Repeat([]byte{1}, sampleSize)
	block, err := aes.NewCipher(sample[:32])
	if err != nil {
		return machineSpeed{}, err
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return machineSpeed{}, err
	}
	sealed := make([]byte, 0, sampleSize+gcm.Overhead())
	m := machineSpeed{
		Cores:  runtime.GOMAXPROCS(0),
		MD5:    bestRate(func() { md5.Sum(sample) }),
		SHA256: bestRate(func() { sha256.Sum256(sample) }),
		AESGCM: bestRate(func() { sealed = gcm.Seal(sealed[:0], nil, sample, nil) }),
		BLAKE3: bestRate(func() { pos.Build(sample) }),
	}
	var codingErr, syncErr error
	m.ReedSolomon, codingErr = codingRate(sample, plan)
	if m.SyncSeconds, syncErr = syncTime(home); syncErr != nil {
		syncErr = fmt.Errorf("time a sync in the home: %w", syncErr)
	}
	return m, errors.Join(ctx.Err(), codingErr, syncErr)
}

// bestRate takes the quickest run, which other work has disturbed least.
func bestRate(work func()) float64 {
	best := time.Hour
	for range sampleRounds {
		start := time.Now()
		work()
		best = min(best, max(time.Since(start), time.Microsecond))
	}
	return sampleSize / best.Seconds()
}

// codingRate times the plan's first code that has parity, or else 4+2.
func codingRate(sample []byte, plan replica.Plan) (float64, error) {
	code := config.Code{K: 4, M: 2}
	for _, layout := range slices.Backward(plan.Layouts) {
		if planned, err := config.ParseCode(layout.Code); err == nil && planned.M > 0 {
			code = planned
		}
	}
	encoder, err := reedsolomon.New(code.K, code.M, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return 0, err
	}
	pieces, err := encoder.Split(sample)
	if err != nil {
		return 0, err
	}
	rate := bestRate(func() { err = encoder.Encode(pieces) })
	return rate, err
}

// syncTime returns the median seconds of an append and a sync, as in a commit of the index.
func syncTime(home string) (float64, error) {
	file, err := durable.Create(filepath.Join(home, "bench"), 0o600)
	if err != nil {
		return 0, err
	}
	defer file.Discard()
	var took []float64
	for page := make([]byte, 4096); len(took) < syncRounds; {
		start := time.Now()
		_, err := file.Write(page)
		if err := errors.Join(err, file.Sync()); err != nil {
			return 0, err
		}
		took = append(took, time.Since(start).Seconds())
	}
	slices.Sort(took)
	return took[syncRounds/2], nil
}
