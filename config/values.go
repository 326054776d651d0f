package config

import (
	"errors"
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/width"
)

const (
	day  = 24 * time.Hour
	week = 7 * day

	maxShards = 255
	// maxValueLength bounds a size, a duration or a code.
	maxValueLength = 64
)

var (
	quantityPattern = regexp.MustCompile(`^(\d+(?:_\d+)*(?:\.\d+)?|\.\d+) *([a-zµμ]*) *`)
	sizeUnitPattern = regexp.MustCompile(`^(?:([kmgtp])(b|ib|i|)|b|bytes?|)$`)
	codePattern     = regexp.MustCompile(`^(\d{1,9}) *\+ *(\d{1,9})$`)
	hostPattern     = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,252})$`)
)

// plain lowers text, trims it, and makes spaces and full-width letters ordinary.
func plain(text string) string {
	return strings.ToLower(strings.Join(strings.Fields(width.Fold.String(text)), " "))
}

// checkQuantity refuses what neither a size nor a duration may look like.
func checkQuantity(text string) error {
	switch {
	case len(text) > maxValueLength:
		return fmt.Errorf("it is longer than %d characters", maxValueLength)
	case strings.Contains(text, ","):
		return errors.New("a comma could mark decimals or thousands; write decimals with a point (1.5) and thousands with nothing (1500)")
	case strings.HasPrefix(text, "-"):
		return errors.New("it cannot be negative")
	}
	return nil
}

// scale returns number times unit, exactly, rounded down.
func scale(number string, unit int64) *big.Int {
	exact, _ := new(big.Rat).SetString(strings.ReplaceAll(number, "_", "")) // quantityPattern vouches for it.
	exact.Mul(exact, new(big.Rat).SetInt64(unit))
	return new(big.Int).Quo(exact.Num(), exact.Denom())
}

// ParseSize reads a number of bytes such as "4096", "10GB", "1.5 GiB" or "10g",
// in any letter case. KB, MB, GB, TB and PB are powers of 1000. KiB, MiB and so
// on are powers of 1024, and so are the single letters k, m, g, t and p.
func ParseSize(text string) (int64, error) {
	size, err := parseSize(plain(text))
	if err != nil {
		return 0, fmt.Errorf("%.64q is not a size: %w", text, err)
	}
	return size, nil
}

func parseSize(text string) (int64, error) {
	if err := checkQuantity(text); err != nil {
		return 0, err
	}
	quantity := quantityPattern.FindStringSubmatch(text)
	if quantity == nil || quantity[0] != text {
		return 0, errors.New("write a number and a unit, such as 500MB or 10GiB")
	}
	unit := sizeUnitPattern.FindStringSubmatch(quantity[2])
	if unit == nil {
		return 0, errors.New("the units are B, KB, MB, GB, TB, PB and KiB, MiB, GiB, TiB, PiB")
	}
	base, factor := int64(1024), int64(1)
	if unit[2] == "b" {
		base = 1000
	}
	for range strings.Index(" kmgtp", unit[1]) {
		factor *= base
	}
	if factor == 1 && strings.Contains(quantity[1], ".") {
		return 0, errors.New("bytes are whole; add a unit such as GB, or leave out the point")
	}
	size := scale(quantity[1], factor)
	if !size.IsInt64() {
		return 0, errors.New("it is too large")
	}
	return size.Int64(), nil
}

// ParseDuration reads a duration such as "90s", "1h30m", "1.5 d" or "2w", in
// any letter case: Go's units, plus d for 24 hours and w for 7 days. Only "0"
// needs no unit. A negative duration is refused.
func ParseDuration(text string) (time.Duration, error) {
	duration, err := parseDuration(plain(text))
	if err != nil {
		return 0, fmt.Errorf("%.64q is not a duration: %w", text, err)
	}
	return duration, nil
}

func parseDuration(text string) (time.Duration, error) {
	if err := checkQuantity(text); err != nil || text == "0" {
		return 0, err
	}
	total := new(big.Int)
	for first := true; first || text != ""; first = false {
		quantity := quantityPattern.FindStringSubmatch(text)
		if quantity == nil || durationUnit(quantity[2]) == 0 {
			return 0, errors.New("write numbers with the units ms, s, m (minutes), h, d or w, such as 90s, 1h30m or 7d")
		}
		total.Add(total, scale(quantity[1], int64(durationUnit(quantity[2]))))
		text = text[len(quantity[0]):]
	}
	if !total.IsInt64() {
		return 0, errors.New("it is longer than 292 years")
	}
	return time.Duration(total.Int64()), nil
}

func durationUnit(name string) time.Duration {
	switch name {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs":
		return time.Microsecond
	case "ms":
		return time.Millisecond
	case "s", "sec", "second", "seconds":
		return time.Second
	case "m", "min", "minute", "minutes":
		return time.Minute
	case "h", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return week
	}
	return 0
}

// A Code is a Reed-Solomon coding: K data shards and M parity shards.
type Code struct{ K, M int }

// String returns the code as ParseCode reads it.
func (c Code) String() string { return fmt.Sprintf("%d+%d", c.K, c.M) }

// ParseCode reads "4+2" or "4 + 2". K is at least 1, and K+M at most 255.
func ParseCode(text string) (Code, error) {
	parts := codePattern.FindStringSubmatch(plain(text))
	if parts == nil {
		return Code{}, fmt.Errorf("%.64q is not a code: write data shards + parity shards, such as 4+2", text)
	}
	k, _ := strconv.Atoi(parts[1]) // Nine digits always fit.
	m, _ := strconv.Atoi(parts[2])
	if k < 1 || k+m > maxShards {
		return Code{}, fmt.Errorf("%.64q is not a code: it needs at least 1 data shard, and at most %d shards in all", text, maxShards)
	}
	return Code{K: k, M: m}, nil
}

// ParseAddress reads an address to listen on: HOST:PORT, :PORT for every
// interface, or Off in any letter case.
func ParseAddress(text string) (string, error) {
	address := plain(text)
	if address == Off {
		return Off, nil
	}
	host, port, err := net.SplitHostPort(strings.TrimSpace(text))
	_, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || host != "" && !isHost(host) {
		return "", errors.New(`not an address: write HOST:PORT with a port up to 65535, such as 127.0.0.1:9000 or [::1]:9000, or "off"`)
	}
	return net.JoinHostPort(host, port), nil
}

func isHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostPattern.MatchString(host)
}
