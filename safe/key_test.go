package safe

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func TestRecoveryKeyAsPeopleCopyIt(t *testing.T) {
	t.Parallel()
	key := NewRecoveryKey()
	lines := strings.Split(strings.TrimSpace(key.Text()), "\n")
	line := lines[len(lines)-1]
	body := strings.TrimPrefix(line, keyPrefix)
	for _, text := range []string{
		key.Text(), strings.ToLower(line), strings.ReplaceAll(line, "-", " \n"), strings.ReplaceAll(line, "-", "–"),
		keyPrefix + strings.NewReplacer("O", "0", "I", "1").Replace(body),
	} {
		if got, err := ParseRecoveryKey(text); err != nil || !bytes.Equal(got.Secret("x"), key.Secret("x")) {
			t.Errorf("%q: %v", text, err)
		}
	}
	other := map[bool]string{true: "C", false: "A"}[line[9] == 'A']
	for text, want := range map[string]string{"": "should start", line[:30]: "characters", line[:9] + other + line[10:]: "checksum"} {
		if _, err := ParseRecoveryKey(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	hidden := struct{ key RecoveryKey }{key} // fmt calls no method of an unexported field.
	if shown := fmt.Sprintf("%v %+v %v", key, Options{Key: key}, hidden); strings.Contains(shown, fmt.Sprint(*key.secret)) {
		t.Errorf("the key prints as %s", shown)
	}
}

func FuzzParseRecoveryKey(f *testing.F) {
	f.Add(NewRecoveryKey().Text())
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := ParseRecoveryKey(text); err == nil {
			if again, err := ParseRecoveryKey(key.Text()); err != nil || *again.secret != *key.secret {
				t.Fatalf("%q does not round-trip: %v", text, err)
			}
		}
	})
}
