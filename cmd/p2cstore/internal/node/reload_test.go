package node

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
)

func TestAConfigFileThatIsGoneIsNotAnEmptyOne(t *testing.T) {
	n, h := openNew(t)
	must(t, n.reload(t.Context()))
	_, err := n.ChangeConfig(t.Context(), []api.Setting{{Key: "care.collect_grace", Value: "1000h"}})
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
