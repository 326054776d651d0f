package ticket

import (
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

func sample() Ticket {
	return Ticket{
		NodeKey: [32]byte{1, 2, 3}, Secret: [16]byte{4, 5, 6}, Expires: time.Unix(1_800_000_000, 0),
		Endpoints: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:4001"), netip.MustParseAddrPort("[2001:db8::1]:4001")},
		Relays:    []Relay{{NodeKey: [32]byte{7}, Endpoint: netip.MustParseAddrPort("192.0.2.2:4001")}},
	}
}

func TestPasting(t *testing.T) {
	word := sample().Encode()
	if !regexp.MustCompile(`^p2c1[a-z2-7]+$`).MatchString(word) {
		t.Fatalf("%q is not one plain word", word)
	}
	for _, pasted := range []string{
		word, strings.ToUpper(word), "\uFEFF " + word + "\r\n", "“" + word + "”.", "`" + word + "`",
		word[:40] + "\r\n> " + word[40:80] + "-\n\t\u00A0\u200B" + word[80:],
	} {
		if got, err := Decode(pasted); err != nil || !reflect.DeepEqual(got, sample()) {
			t.Errorf("Decode(%q) = %+v, %v", pasted, got, err)
		}
	}
}

func TestTyposAndCutsAreCaught(t *testing.T) {
	word := sample().Encode()
	for i := range len(word) {
		typo := "a"
		if word[i] < 'q' && word[i] >= 'a' {
			typo = "z"
		}
		for _, pasted := range []string{word[:i], word[:i] + typo + word[i+1:]} {
			if _, err := Decode(pasted); err == nil || strings.Contains(err.Error(), word[4:12]) {
				t.Errorf("Decode(%q): %v", pasted, err)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample().Encode(), make([]byte, fixedSize))
	f.Add("", append(make([]byte, fixedSize), 4, 127, 0, 0, 1, 0, 80))
	f.Fuzz(func(t *testing.T, pasted string, raw []byte) {
		for _, text := range []string{pasted, prefix + version + encoding.EncodeToString(append(raw, checksum(raw)...))} {
			if first, err := Decode(text); err == nil {
				if second, err := Decode(first.Encode()); err != nil || !reflect.DeepEqual(first, second) {
					t.Errorf("%+v came back as %+v, %v", first, second, err)
				}
			}
		}
	})
}
