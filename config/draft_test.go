package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func set(t *testing.T, d *Draft, key, value string) {
	t.Helper()
	tunable, err := FindTunable(key)
	if err == nil {
		err = d.Set(tunable, value)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestSetChangesNothingElse(t *testing.T) {
	for _, c := range []struct{ before, key, after string }{
		{"", "lend", "lend = V\n"},
		{"# Mine.\n\n# The disk.\n[[backend]]\nurl = '/a'", "lend", "# Mine.\n\nlend = V\n\n# The disk.\n[[backend]]\nurl = '/a'\n"},
		{"# The disk.\n[[backend]]\nurl = '/a'\n", "lend", "lend = V\n\n# The disk.\n[[backend]]\nurl = '/a'\n"},
		{"LEND\t= 5   # for Ann\ncode = '1+1'\n", "Lend", "LEND\t= V   # for Ann\ncode = '1+1'\n"},
		{"admin_hosts = [\n 'a', # ]\n] # hosts\n\n[care]\n", "lend", "admin_hosts = [\n 'a', # ]\n] # hosts\nlend = V\n\n[care]\n"},
		{"[cache] # small\n\n# Next.\n[care]\n", "cache.size", "[cache] # small\nsize = V\n\n# Next.\n[care]\n"},
		{"[cache]\n\"size\" = \"\"\"\n1MB\"\"\" # = 1\n", "cache.size", "[cache]\n\"size\" = V # = 1\n"},
		{"cache.max_age = '1d'\n[care]\n", "cache.size", "cache.max_age = '1d'\ncache.size = V\n[care]\n"},
		{"cache = { max_age = '1d' } # c\n", "cache.size", "cache = { size = V, max_age = '1d' } # c\n"},
		{"cache = {size=1,max_age='1d'}\n", "cache.size", "cache = {size=V,max_age='1d'}\n"},
		{"cache = {}\n", "cache.size", "cache = { size = V}\n"},
		{"code = '1+1' # last", "cache.size", "code = '1+1' # last\n\n[cache]\nsize = V\n"},
	} {
		d := &Draft{file: "c.toml", text: c.before}
		set(t, d, c.key, "2GB")
		if parsed, err := d.Parse(); err != nil || parsed.Lend != 2e9 && parsed.Cache.Size != 2e9 || d.text != strings.ReplaceAll(c.after, "V", `"2GB"`) {
			t.Errorf("%q became %q, %v", c.before, d.text, err)
		}
	}
}

func TestADraftKeepsItsEncoding(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(text string) string {
			encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			return encoded
		}
	}
	for i, encode := range []func(string) string{
		func(text string) string { return "\uFEFF" + text }, func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		utf16(unicode.LittleEndian, unicode.UseBOM), utf16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		file := filepath.Join(t.TempDir(), "c.toml")
		if err := os.WriteFile(file, []byte(encode("# Café\nlend = 1\n")), 0o600); err != nil {
			t.Fatal(err)
		}
		d, err := NewDraft(file)
		if err != nil {
			t.Fatal(err)
		}
		if set(t, d, "lend", "2"); string(d.Bytes()) != encode("# Café\nlend = 2\n") {
			t.Errorf("encoding %d became %q", i, d.Bytes())
		}
	}
}

func TestWhatIsShownCanBeSet(t *testing.T) {
	odd := Default()
	odd.Lend, odd.Cache.Size, odd.Lending.Upload, odd.Care.OfflineGrace = 1001, 1536<<20, 2e6, 90_500_000_000
	d := &Draft{file: "c.toml"}
	for _, tunable := range Tunables() {
		set(t, d, tunable.Key, tunable.Show(odd))
	}
	if got, err := d.Parse(); err != nil || !reflect.DeepEqual(got, odd) || !strings.Contains(d.text, `"1536MiB"`) {
		t.Errorf("%s\ngives %+v, %v", d.text, got, err)
	}
}

func FuzzDraft(f *testing.F) {
	f.Add("lend = 1 # a\n[care]\n", "pa\"ss\\${HOME}$${x}\n[[policy]]")
	f.Add("care = { offline_grace = 0 }", "$")
	f.Add("care.offline_grace = '1h'\n[cache]", "${")
	f.Fuzz(func(t *testing.T, content, password string) {
		want, err := parse("c.toml", content)
		if err != nil || len(want.Backends)+len(want.Policies) > 0 || strings.Contains(strings.ToLower(content), "backend") || password != strings.ToValidUTF8(password, "") {
			t.Skip()
		}
		d := &Draft{file: "c.toml", text: content}
		set(t, d, "lend", "7")
		set(t, d, "care.collect-grace", "0")
		d.AddBackend(BackendEntry{URL: "webdavs://me@dav.example/a", Password: Secret(password)})
		got, err := d.Parse()
		if err != nil || got.Backends[0].Password != Secret(password) {
			t.Fatalf("%s\ngives %v", d.text, err)
		}
		if want.Lend, want.Care.CollectGrace, want.Backends = 7, 0, got.Backends; !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngives %+v", d.text, got)
		}
	})
}
