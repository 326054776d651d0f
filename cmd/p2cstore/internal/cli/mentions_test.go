package cli

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

// The docs, the console and the error messages all tell users what to type.
func TestEveryCommandThatIsMentionedExists(t *testing.T) {
	root := (&app{console: ui.Console{Out: os.Stdout, Err: os.Stderr}}).root()
	root.InitDefaultCompletionCmd()
	mention, word, count := regexp.MustCompile("`p2cstore ([a-z][^`\"\n]*)`"), regexp.MustCompile(`^[a-z-]+$`), 0
	err := filepath.WalkDir("../../../..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !slices.Contains([]string{".md", ".go", ".js"}, filepath.Ext(path)) || strings.HasSuffix(path, "_test.go") {
			return err
		}
		text, err := os.ReadFile(path)
		for _, found := range mention.FindAllStringSubmatch(string(text), -1) {
			if count++; strings.HasSuffix(found[1], " v1") { // What a signature is made over.
				continue
			}
			words := strings.Fields(found[1])
			command, _, unknown := root.Find(words)
			depth := strings.Count(command.CommandPath(), " ")
			if unknown != nil || command.HasSubCommands() && len(words) > depth && word.MatchString(words[depth]) && words[depth][0] != '-' {
				t.Errorf("%s: there is no command %s", path, found[0])
			}
			for _, flag := range words {
				if name, is := strings.CutPrefix(flag, "--"); is && word.MatchString(name) && name != "help" && command.Flag(name) == nil {
					t.Errorf("%s: %s has no such flag", path, found[0])
				}
			}
		}
		return err
	})
	if err != nil || count < 100 {
		t.Errorf("found %d mentions: %v", count, err)
	}
}
