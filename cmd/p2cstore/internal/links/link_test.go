package links

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/safe"
)

func example() Link {
	key, _ := safe.ParseLinkKey(bytes.Repeat([]byte{1, 2, 3, 4}, 16))
	return Link{Key: key, Name: "a & b=ü\n.txt", Size: 12, Peers: []safe.Holder{
		{Peer: "One", Addrs: []string{"/ip6/::1/tcp/1", "/ip4/192.0.2.1/tcp/2/p2p/Two/p2p-circuit"}}, {Peer: "Two", Addrs: []string{}},
	}}
}

func TestLinkSurvivesMailAndChat(t *testing.T) {
	text := example().Text()
	for _, pasted := range []string{
		text, "\ufeff" + text + "\r\n", "<" + text + ">", "“" + text + "”", text[:60] + "\r\n  " + text[60:],
		strings.ReplaceAll(text, "&", "&amp;"), "MAGNET:" + text[7:], strings.Replace(text, "urn:p2cstore:", "urn%3Ap2cstore%3A", 1),
	} {
		if got, err := Parse(pasted); err != nil || !reflect.DeepEqual(got, example()) {
			t.Errorf("%q gives %+v, %v", pasted, got, err)
		}
	}
}

func TestDamagedLinkIsRefusedAndNotQuoted(t *testing.T) {
	text := example().Text()
	for damaged, want := range map[string]string{
		text[:70]: "cut short", text[:40] + "7" + text[41:]: "wrong character",
		"magnet:?xt=urn:btih:c12fe1c06bba254a9dc9f519b335aa7c1367a88a": "not one that", text + strings.Repeat("a", 1<<16): "at most",
	} {
		if _, err := Parse(damaged); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), damaged[24:36]) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(example().Text())
	f.Fuzz(func(t *testing.T, text string) {
		link, err := Parse(text)
		if err != nil {
			return
		}
		link.Name, link.Peers = "", nil
		if again, err := Parse(link.Text()); err != nil || again.Key.ID() != link.Key.ID() {
			t.Fatalf("its key does not survive: %v", err)
		}
	})
}
