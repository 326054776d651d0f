package cli

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// manual is for those who build packages.
func (a *app) manual() *cobra.Command {
	return &cobra.Command{
		Use: "man DIR", Short: "Write a man page for each command", Hidden: true, Args: arguments(1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			a.started = true
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			root := command.Root()
			root.DisableAutoGenTag = true
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "p2cstore " + buildVersion().Version, Manual: "p2cstore manual"}, args[0])
		},
	}
}
