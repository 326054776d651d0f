package web

import (
	"fmt"
	"testing"
)

func FuzzContentRange(f *testing.F) {
	f.Add("bytes 2-5/10", int64(2), int64(5))
	f.Add("bytes 0-3/*", int64(2), int64(5))
	f.Fuzz(func(t *testing.T, header string, first, last int64) {
		if first < 0 || last < first || checkContentRange(header, first, last) != nil {
			return
		}
		var from, to int64
		if _, err := fmt.Sscanf(header, "bytes %d-%d", &from, &to); err != nil || from != first || to < last {
			t.Errorf("accepted %q for bytes %d-%d", header, first, last)
		}
	})
}
