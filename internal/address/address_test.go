package address

import (
	"testing"
)

func FuzzParsePath(f *testing.F) {
	for _, seed := range []string{"/sha256/" + Hash{1}.String(), "ipfs://" + Hash{1}.CID() + "/a//b", "QmbFMke1KXqnYyBBWxB74N4c5SBnJMVAiMNRcGu6x1AwQH"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		path, ok := ParsePath(text)
		if !ok || len(path.Root.Key()) > maxAddressText {
			return
		}
		if again, ok := Parse(path.Root.Key()); !ok || again.Key() != path.Root.Key() {
			t.Fatalf("%q gave %s, then %s", text, path.Root, again)
		}
	})
}

func FuzzParseHash(f *testing.F) {
	for _, seed := range []string{Hash{1}.String(), "0X" + Hash{1}.String(), Hash{}.CID(), "Qm", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if sum, ok := ParseHash(text); ok {
			if again, ok := ParseHash(sum.CID()); !ok || again != sum {
				t.Fatalf("%q gave %v, then %v", text, sum, again)
			}
		}
	})
}
