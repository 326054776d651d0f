package tags

import (
	"errors"
	"maps"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func TestParseHeader(t *testing.T) {
	long := strings.Repeat("é", maxKeyLength)
	if got, err := ParseHeader("a=b+c%2B&" + long); err != nil || !maps.Equal(got, map[string]string{"a": "b c+", long: ""}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, header := range []string{"a&b&c&d&e&f&g&h&i&j&k", "a=1&a=2", "=v", long + "x", "a=" + long + long + "x", "aws:x", "a=%00", "a=%ff"} {
		if _, err := ParseHeader(header); !errors.Is(err, s3err.InvalidTag) {
			t.Errorf("%.40s: got %v", header, err)
		}
	}
}
