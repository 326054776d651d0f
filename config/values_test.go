package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestParseSize(t *testing.T) {
	checkParser(t, ParseSize, map[string]int64{
		"0": 0, "4096": 4096, "010": 10, "1_000": 1000, "12 bytes": 12, "7B": 7,
		"10GB": 10e9, "10gb": 10e9, "10 GiB": 10 << 30, "10g": 10 << 30, "10Gi": 10 << 30, " 10\u00A0G ": 10 << 30,
		"1.5GB": 1.5e9, ".5k": 512, "0.07TB": 7e10, "2PiB": 2 << 50, "9223372036854775807": 1<<63 - 1,
	}, map[string]string{
		"": "a number", "GB": "a number", "1,5GB": "comma", "1,000": "comma", "1 000": "a number", "-1": "negative", "1.500": "whole",
		"10 Gbit": "units", "1e9": "a number", "8192PiB": "too large", strings.Repeat("1", 1000): "longer than",
	})
}

func TestParseDuration(t *testing.T) {
	checkParser(t, ParseDuration, map[string]time.Duration{
		"0": 0, "0s": 0, "250ms": 250 * time.Millisecond, "1h30m": 90 * time.Minute, "1H 30M": 90 * time.Minute, "10 min": 10 * time.Minute,
		"1.5d": 36 * time.Hour, "7 days": 168 * time.Hour, "1w1d": 192 * time.Hour, "3µs": 3 * time.Microsecond,
	}, map[string]string{"": "units", "30": "units", "1y": "units", "1h30": "units", "-1h": "negative", "1,5h": "comma", "99999w": "292 years"})
}

func TestParseCode(t *testing.T) {
	checkParser(t, ParseCode, map[string]Code{"4+2": {4, 2}, "\t4 + 2\n": {4, 2}, "1+0": {1, 0}, "200+55": {200, 55}},
		map[string]string{"": "such as", "4": "such as", "4+-2": "such as", "4+2+1": "such as", "0+2": "at least 1", "200+56": "at most 255"})
}

func TestParseAddress(t *testing.T) {
	checkParser(t, ParseAddress, map[string]string{"OFF": Off, ":0": ":0", "\tlocalhost:80\n": "localhost:80", "[::1]:80": "[::1]:80"},
		map[string]string{"": "HOST:PORT", "9000": "HOST:PORT", "h:65536": "65535", "a b:1": "HOST:PORT"})
}

func FuzzValues(f *testing.F) {
	for _, seed := range []string{"1.5 GiB", "1h30m", "4+2", "1_0.5w"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkRoundTrip(t, ParseSize, text)
		checkRoundTrip(t, ParseDuration, text)
		checkRoundTrip(t, ParseCode, text)
		checkRoundTrip(t, ParseAddress, text)
	})
}

func checkRoundTrip[T comparable](t *testing.T, parse func(string) (T, error), text string) {
	if first, err := parse(text); err == nil {
		if second, err := parse(fmt.Sprint(first)); err != nil || second != first {
			t.Errorf("%q is %v, which comes back as %v, %v", text, first, second, err)
		}
	}
}
