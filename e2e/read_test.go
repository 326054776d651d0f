package e2e

import (
	"strings"
	"testing"
)

func TestReadTakesFilesAsTheyAreSavedAndRefusesTheRest(t *testing.T) {
	t.Parallel()
	home := binary.NewHome(t, "")
	add := func(name, content string) string {
		home.WithInput([]byte(content)).OK("add", "-", "--name", name)
		return "files/" + name
	}
	const want = "Hi\n══\n\n• you\n"
	utf16 := "\xff\xfe" + strings.Join(strings.Split("# Hi\r\n- you\r\n", ""), "\x00") + "\x00"
	if got := home.OK("read", add("notepad.md", utf16)); got != want {
		t.Errorf("read printed %q, want %q", got, want)
	}
	if got := ask[struct{ Text string }](t, home, 0, "read", "files/notepad.md"); got.Text != want {
		t.Errorf("the JSON has %q", got.Text)
	}
	mentions(t, home.Exits(exitFailed, "read", add("picture", "\x89PNG")).Stderr, "not UTF-8")
	mentions(t, home.Exits(exitFailed, "read", add("long.md", strings.Repeat("x", 1<<20+1))).Stderr, "more than 1.0 MiB")
}
