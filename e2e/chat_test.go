package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

func awaitOutput(t *testing.T, chat *testgateway.Node, want string) {
	t.Helper()
	testgateway.Eventually(t, "the chat to show "+want, func() error {
		if got := chat.Output(); !strings.Contains(got, want) {
			return fmt.Errorf("it has %q", got)
		}
		return nil
	})
}

func TestChatIsLiveBetweenPeersAndWaitsOnTheMirrorsOtherwise(t *testing.T) {
	t.Parallel()
	ann, annID := newMember(t, "")
	bob, bobID := newMember(t, "")
	// With looks at the mirrors this rare, only a nudge brings a message to a running gateway.
	ann.OK("safe", "create", "team", "--watch-every", "1h", "--replica-every", "1h")
	ann.OK("safe", "grant", "team", bobID, "add")
	bob.OK("safe", "join", ann.OK("safe", "access", "team", "--for", bobID), "--name", "work")

	plan := filepath.Join(t.TempDir(), "plan.md")
	must(t, os.WriteFile(plan, []byte("# Plan\n"), 0o600))
	ann.OK("chat", "team", "--name", "Ann", "--say", "one\x1b[2J\u009b\u202e\nline two", "--file", plan)
	history := bob.OK("chat", "work", "--history")
	mentions(t, history, annID[:12]+` Ann: one\x1b[2J\u009b\u202e`+"\n    line two\n"+`    shared "files/plan.md" (7 B): p2cstore get `)
	if got := bob.OK("get", history[len(history)-65:len(history)-1]); got != "# Plan\n" {
		t.Errorf("the shared file is %q", got)
	}
	mentions(t, bob.OK("chat", "work", "--history", "--json"), `"one\u001b[2J\u009b\u202e\nline two"`)
	mentions(t, ann.Exits(2, "chat", "team", "--say", "").Stderr, "empty")
	mentions(t, ann.Exits(exitFailed, "chat", "taem", "--file", plan).Stderr, "no safe")

	// With no gateway, a live chat leaves the home to other commands between its looks.
	live := bob.Background("chat", "work")
	awaitOutput(t, live, "line two")
	bob.OK("chat", "work", "--say", "beside the live one")
	awaitOutput(t, live, bobID[:12]+": beside the live one")

	gateway := ann.Serve("--p2p", testgateway.AnyPort)
	bob.Serve("--p2p", testgateway.AnyPort, "--join", strings.TrimSpace(ann.OK("invite")))
	// A nudge may be lost, and the next makes up for it.
	sayUntilSeen := func(input, want string) {
		testgateway.Eventually(t, "a nudge to arrive", func() error {
			ann.WithInput([]byte(input)).OK("chat", "team")
			if got := live.Output(); !strings.Contains(got, want) {
				return fmt.Errorf("the chat has %q", got)
			}
			return nil
		})
	}
	sayUntilSeen("\ufeff/name Annie\r\n//slash\r\n", "Annie: /slash")
	gateway.Stop()
	sayUntilSeen("from a command\n", "Annie: from a command")
	if got := live.Output(); strings.Count(got, "line two") != 1 {
		t.Errorf("a message came twice: %q", got)
	}
}
