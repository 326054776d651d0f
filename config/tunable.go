package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Tunable is a key that a running gateway can be asked to change and save.
type Tunable struct {
	Key, Meaning string
	// Show returns the value as the file would have it. A secret is only hinted at.
	Show func(Config) string
	// Copy sets the value in one Config to that of another.
	Copy func(to *Config, from Config)
}

func tunable[T any](key, meaning string, field func(*Config) *T, format func(T) string) Tunable {
	return Tunable{
		Key: key, Meaning: meaning,
		Show: func(c Config) string { return format(*field(&c)) },
		Copy: func(to *Config, from Config) { *field(to) = *field(&from) },
	}
}

// Tunables lists them.
func Tunables() []Tunable {
	size := func(key, meaning string, field func(*Config) *int64) Tunable {
		return tunable(key, meaning, field, formatSize)
	}
	span := func(key, meaning string, field func(*Config) *time.Duration) Tunable {
		return tunable(key, meaning, field, formatDuration)
	}
	return []Tunable{
		span("care.collect_grace", "How long deleted data is kept before its space is freed", func(c *Config) *time.Duration { return &c.Care.CollectGrace }),
		span("care.abandoned_uploads", "How long an unfinished upload is kept", func(c *Config) *time.Duration { return &c.Care.AbandonedUploads }),
		span("care.offline_grace", "How long a backend may be offline before its shards are rebuilt elsewhere", func(c *Config) *time.Duration { return &c.Care.OfflineGrace }),
		span("care.audit_every", "Time between audits, unless a policy asks for another pace", func(c *Config) *time.Duration { return &c.Care.AuditEvery }),
		span("care.scrub_every", "Time in which every byte is read once, where reading is free", func(c *Config) *time.Duration { return &c.Care.ScrubEvery }),
		size("lend", "Space offered to peers", func(c *Config) *int64 { return &c.Lend }),
		size("lending.allowance", "What a bartering owner may use beyond what it gives; 0 is the default", func(c *Config) *int64 { return &c.Lending.Allowance }),
		size("lending.upload", "Lent data sent each second; 0 is no limit", func(c *Config) *int64 { return &c.Lending.Upload }),
		size("lending.download", "Lent data received each second; 0 is no limit", func(c *Config) *int64 { return &c.Lending.Download }),
		size("cache.size", "Disk cache for remote backends; 0 switches it off", func(c *Config) *int64 { return &c.Cache.Size }),
		span("cache.max_age", "How long the cache keeps an entry", func(c *Config) *time.Duration { return &c.Cache.MaxAge }),
		tunable("max_requests", "Requests in progress at once", func(c *Config) *int { return &c.MaxRequests }, strconv.Itoa),
		tunable("webhook", "URL that is told when data becomes degraded or lost", func(c *Config) *Secret { return &c.Webhook }, hint),
	}
}

// FindTunable takes a key in any spelling that the file does.
func FindTunable(key string) (Tunable, error) {
	all := Tunables()
	if i := slices.IndexFunc(all, func(t Tunable) bool { return t.Key == strings.ReplaceAll(plain(key), "-", "_") }); i >= 0 {
		return all[i], nil
	}
	var keys []string
	for _, t := range all {
		keys = append(keys, t.Key)
	}
	return Tunable{}, fmt.Errorf("%.64q cannot be changed this way; %s", key, suggest(key, keys))
}

func hint(secret Secret) string {
	if secret == "" {
		return ""
	}
	return secret.String()
}

// formatSize takes the shortest spelling that is exact.
func formatSize(size int64) string {
	best := strconv.FormatInt(size, 10)
	for base, suffix := range map[int64]string{1000: "B", 1024: "iB"} {
		for i, n := 0, size; i < len("KMGTP") && n > 0 && n%base == 0; i++ {
			n /= base
			if text := fmt.Sprintf("%d%c%s", n, "KMGTP"[i], suffix); len(text) < len(best) || len(text) == len(best) && text < best {
				best = text
			}
		}
	}
	return best
}

func formatDuration(d time.Duration) string {
	for _, unit := range []string{"d", "h", "m", "s", "ms", "us", "ns"} {
		if d != 0 && d%durationUnit(unit) == 0 {
			return fmt.Sprintf("%d%s", d/durationUnit(unit), unit)
		}
	}
	return "0"
}
