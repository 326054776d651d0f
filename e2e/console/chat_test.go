package console

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

func TestAChatWithAFriend(t *testing.T) {
	t.Parallel()
	home, friend := binary.NewHome(t, testgateway.NewFolders(t.TempDir(), 1).TOML()), binary.NewHome(t, "")
	b, _ := enter(t, home)
	b.open("Chat")
	b.shows("No room yet")

	id := strings.TrimSpace(friend.OK("id"))
	friend.OK("safe", "create", "own")
	home.OK("safe", "create", "family", "--watch-every", "1s")
	home.OK("safe", "grant", "family", id, "add")
	friend.OK("safe", "join", home.OK("safe", "access", "family", "--for", id))
	b.open("Files")
	b.open("Chat")
	b.shows("Nobody has said anything yet")

	b.press("Set alias")
	b.fill("name=alias", "Ann")
	b.press("Save")
	b.shows("Goes by that name now")
	b.fill("name=text", strings.Repeat("x", 2501))
	b.press("Send")
	b.shows("the limit is 2500")
	b.fill("name=text", "Who has the plan?")
	b.text(`document.querySelector('textarea').focus(), ''`)
	b.do(chromedp.KeyEvent(kb.Enter))
	b.await("an empty field", `document.querySelector('textarea').value.trim() === ''`)
	b.fill("name=text", "half typed")

	dir := t.TempDir()
	theirs, ours := filepath.Join(dir, hostile), filepath.Join(dir, "photo.png")
	b.must(os.WriteFile(theirs, []byte("the plan"), 0o600))
	b.must(os.WriteFile(ours, picture(t), 0o600))
	friend.OK("chat", "family", "--name", "<img src=x onerror=alert(1)>", "--say", hostile+"\u202e\nsecond line", "--file", theirs)
	b.shows(hostile + `\u202e` + "\nsecond line")
	b.shows(id[:12])
	if got := b.text(`document.querySelector('textarea').value`); got != "half typed" {
		t.Errorf("a message that arrived left %q in the field", got)
	}

	b.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), []string{ours}))
	b.shows("photo.png (")
	b.inspect("chat")
	b.press(b.text(`document.querySelector('.own button').textContent`))
	if string(b.downloaded("photo.png")) != string(picture(t)) {
		t.Error("the download is not the shared file")
	}
	history := friend.OK("chat", "family", "--history")
	if !strings.Contains(history, "Ann: Who has the plan?\n") || !strings.Contains(history, `Ann: shared "files/photo.png"`) {
		t.Errorf("the friend sees:\n%s", history)
	}

	home.WithInput([]byte(strings.Repeat("more\n", 99)+"the last\n")).OK("chat", "family")
	b.open("Files")
	b.open("Chat")
	b.shows("the last")
	b.lacks("Who has the plan?")
	b.press("Show earlier messages")
	b.await("each message once", `document.querySelectorAll('.transcript li').length === 104`)
}
