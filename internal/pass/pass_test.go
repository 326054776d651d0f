package pass

import (
	"bytes"
	"crypto/ed25519"
	"reflect"
	"testing"
)

func TestAPatternMatchesOnlyNamesThatStartWithIt(t *testing.T) {
	patterns := Patterns{"??ab/log/"}
	for name, want := range map[string]bool{"00ab/log/": true, "ffab/log/x": true, "00ab/log": false, "00ab/": false, "": false, "0/ab/log/x": false, "00ac/log/x": false} {
		if patterns.Match(name) != want {
			t.Errorf("%q: want %v", name, want)
		}
	}
}

func FuzzOnlyWhatTheOwnerSignedForThatNameOpens(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	name, signed := Name("folder", "bearer"), Pass{Read: Patterns{"folder/"}}
	blob := signed.Sign(key, name)
	f.Add(blob, name)
	f.Add(blob, Name("folder", "another"))
	f.Add(append(bytes.Clone(blob[:len(blob)-1]), '-'), name)
	f.Add([]byte{}, name)
	f.Fuzz(func(t *testing.T, given []byte, under string) {
		got, err := Open(given, key.Public().(ed25519.PublicKey), under)
		if genuine := bytes.Equal(given, blob) && under == name; genuine != (err == nil) || genuine && !reflect.DeepEqual(got, signed) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}
