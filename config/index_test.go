package config

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"
)

func TestAnIndexIsNamedWithoutItsPassword(t *testing.T) {
	for text, want := range map[string][2]string{
		"SQLite":                            {"sqlite", ""},
		"postgres://me:hunter2@db:5432/p2c": {"postgres://db:5432/p2c", "postgres://me@db:5432/p2c"},
		"PostgreSQL://me:hunter2%40@a:1,[::1]:2/p2c":              {"postgres://a:1,[::1]:2/p2c", "postgres://me@a:1,[::1]:2/p2c"},
		"postgres:///p2c?host=/run&password=hunter2":              {"postgres:///p2c?host=%2Frun", "postgres:///p2c?host=%2Frun"},
		"postgres://db/p2c?sslpassword=hunter2&sslmode=verify-ca": {"postgres://db/p2c", "postgres://db/p2c?sslmode=verify-ca"},
		"postgres://me:hunter2@db/p2c?search_path=one":            {"postgres://db/p2c?search_path=one", "postgres://me@db/p2c?search_path=one"},
	} {
		index, err := ParseIndex(" " + text + "\r\n")
		if err != nil || [2]string{index.Location, index.WithoutPassword} != want || strings.Contains(fmt.Sprintf("%v %+v %#v", index, index, index), "hunter2") {
			t.Errorf("%q: got %#v, %v", text, index, err)
		}
	}
}

func TestAnIndexThatCouldBeMisreadIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "mysql://me:hunter2@db/p2c", "host=db password=hunter2", "postgres://me:hunter2/p2c", "postgres://me:12/hunter2@db/p2c",
		"postgres://me:a@hunter2@db/p2c", "postgres://me:1?hunter2@db/p2c", "postgres://me:1#hunter2@db/p2c", "postgres://db/p2c?password=%hunter2",
		"postgres://me:hunter2@db/" + strings.Repeat("x", maxIndexURL),
	} {
		if _, err := ParseIndex(text); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.60q: got %v", text, err)
		}
	}
}

func TestTheIndexAndItsLeaseComeFromTheFile(t *testing.T) {
	t.Setenv("INDEX_PASSWORD", "hunter2")
	c, err := parse("config.toml", "index = 'postgres://me:${INDEX_PASSWORD}@db/p2c'\nindex_lease = '30s'")
	if err != nil || c.Index.URL != "postgres://me:hunter2@db/p2c" || c.IndexLease != 30*time.Second {
		t.Errorf("got %v, %v, %v", c.Index, c.IndexLease, err)
	}
	if _, err := parse("config.toml", "index_lease = '10ms'"); err == nil || !strings.Contains(err.Error(), "from 1s to 10m") {
		t.Errorf("got %v", err)
	}
}

func FuzzParseIndex(f *testing.F) {
	f.Add("me", "a/b@c", "db:5432/p2c?sslmode=require")
	f.Fuzz(func(t *testing.T, user, password, rest string) {
		with := func(password string) (Index, error) {
			return ParseIndex("postgres://" + url.UserPassword(user, password).String() + "@" + rest)
		}
		one, err := with(password)
		other, otherErr := with("other")
		if err == nil && otherErr == nil && (one.Location != other.Location || one.WithoutPassword != other.WithoutPassword) {
			t.Errorf("the password shows in %q or %q", one.Location, one.WithoutPassword)
		}
	})
}
