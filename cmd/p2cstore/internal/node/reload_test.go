package node

import (
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func TestAConfigFileThatIsGoneIsNotAnEmptyOne(t *testing.T) {
	h := home.Home(t.TempDir())
	_, err := h.Found(safe.NewRecoveryKey(), home.Generated)
	must(t, err)
	settings, err := LoadSettings(h, "")
	must(t, err)
	n, err := Open(t.Context(), settings, slog.New(slog.DiscardHandler))
	must(t, err)
	defer func() { must(t, n.Close()) }()
	must(t, n.reload(t.Context()))
	_, err = n.ChangeConfig(t.Context(), []api.Setting{{Key: "care.collect_grace", Value: "1000h"}})
	must(t, err)

	must(t, os.Remove(h.ConfigFile()))
	_, patchErr := n.ChangeConfig(t.Context(), []api.Setting{{Key: "cache.size", Value: "0"}})
	for _, err := range []error{n.reload(t.Context()), patchErr} {
		if err == nil || !strings.Contains(err.Error(), "is gone") {
			t.Errorf("got %v", err)
		}
	}
	if h.HasConfig() || n.live().CollectGrace != 1000*time.Hour {
		t.Error("a stub was saved, or the default is in force")
	}
}
