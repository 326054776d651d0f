package safe

import (
	"fmt"
	"testing"
)

func TestEachNewLossCountsBesideOldOnes(t *testing.T) {
	t.Parallel()
	w, last := newWorld(t, 3, code(2, 1)), 1.0
	for i := range uint64(8) {
		w.put(fmt.Sprint("file", i), content(i, 9000))
		w.disks[0].erase("/data/")
		_, err := w.store.Audit(w.ctx, false)
		w.must(err)
		reputation := w.status().Backends[0].Reputation
		w.want(reputation < last, "loss %d left the reputation at %v", i, reputation)
		last = reputation
	}
}
