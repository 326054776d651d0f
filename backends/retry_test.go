package backends_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

func TestBusyServiceGetsTheTimeItAsksFor(t *testing.T) {
	after := func(value string) web.StatusError {
		return web.StatusError{Status: http.StatusServiceUnavailable, Header: http.Header{
			"Retry-After": {value}, "Date": {"Mon, 01 Jan 2024 00:00:00 GMT"},
		}}
	}
	for what, test := range map[string]struct {
		answer      web.StatusError
		attempts    int
		least, most time.Duration
	}{
		"outage":      {web.StatusError{Status: http.StatusServiceUnavailable}, 3, 0, time.Second / 4},
		"429":         {web.StatusError{Status: http.StatusTooManyRequests}, 3, 3 * time.Second, 4 * time.Second},
		"SlowDown":    {web.StatusError{Status: http.StatusServiceUnavailable, SlowDown: true}, 3, 3 * time.Second, 4 * time.Second},
		"seconds":     {after("5"), 3, 10 * time.Second, 11 * time.Second},
		"date":        {after("Mon, 01 Jan 2024 00:00:04 GMT"), 3, 8 * time.Second, 9 * time.Second},
		"too long":    {after("6"), 1, 0, 0},
		"much longer": {after("99999999999999999999"), 1, 0, 0},
		"nonsense":    {after("-1"), 3, 0, time.Second / 4},
	} {
		synctest.Test(t, func(t *testing.T) {
			attempts, start := 0, time.Now()
			err := harden(backends.Limits{}, func(context.Context, func(backends.Info) error) error {
				attempts++
				return fmt.Errorf("driver: %w", &test.answer)
			}).Delete(t.Context(), "a")
			if took := time.Since(start); web.Status(err) != test.answer.Status || attempts != test.attempts || took < test.least || took > test.most {
				t.Errorf("%s: got %v after %d attempts and %v", what, err, attempts, took)
			}
		})
	}
}
