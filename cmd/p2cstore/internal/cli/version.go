package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
)

type version struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// release is set by the linker in the builds of `make dist`.
var release string

func buildVersion() version {
	v := version{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		v.Version = info.Main.Version
	}
	v.Version = cmp.Or(release, v.Version)
	return v
}

func (v version) String() string {
	return fmt.Sprintf("p2cstore %s %s %s", v.Version, v.Go, v.Platform)
}

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  p2cstore version", Args: arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			a.started = true
			return ui.Show(&a.console, buildVersion(), func(t *ui.Text) { t.Line("%s", buildVersion()) })
		},
	}
}
