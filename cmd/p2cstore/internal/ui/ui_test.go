package ui

import "testing"

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		"naïve \"日本\" a\\b":  "naïve \"日本\" a\\b",
		"a\nb\tc\x1b[2J\x7f": `a\nb\tc\x1b[2J\x7f`,
		"\u009b\u202egpj":    `\u009b\u202egpj`,
		"caf\xe9":            `caf\xe9`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("Escape(%q) = %q, want %q", text, got, want)
		}
	}
}
