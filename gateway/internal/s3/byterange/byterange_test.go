package byterange

import (
	"errors"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func TestParse(t *testing.T) {
	for header, want := range map[string]string{
		"bytes=0-0": "bytes 0-0/30", "bytes=4-7": "bytes 4-7/30", "bytes=29-": "bytes 29-29/30", "Bytes=5-1000": "bytes 5-29/30",
		"bytes=-7": "bytes 23-29/30", "bytes=-100": "bytes 0-29/30", "bytes=1-99999999999999999999999": "bytes 1-29/30",
		"": "whole", "bytes=7-4": "whole", "bytes=-": "whole", "bytes=0-1,4-5": "whole", "lines=1-2": "whole", "bytes=+1-2": "whole",
		"bytes=30-": "416", "bytes=1000-": "416", "bytes=-0": "416", "bytes=99999999999999999999999-": "416",
	} {
		r, partial, err := Parse(header, 30)
		got := r.ContentRange(30)
		if errors.Is(err, s3err.InvalidRange) {
			got = "416"
		} else if !partial && r == (Range{0, 30}) {
			got = "whole"
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", header, got, want)
		}
	}
}

func TestParseCopy(t *testing.T) {
	if r, err := ParseCopy("bytes=2-9", 10); err != nil || r != (Range{2, 8}) {
		t.Errorf("got %v, %v", r, err)
	}
	for header, want := range map[string]error{
		"bytes=0-10": s3err.InvalidRange, "0-2": s3err.InvalidArgument, "bytes=0-": s3err.InvalidArgument,
		"bytes=-3": s3err.InvalidArgument, "bytes=0-2,3-5": s3err.InvalidArgument,
	} {
		if _, err := ParseCopy(header, 10); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", header, err, want)
		}
	}
}

func FuzzRangesStayInsideTheObject(f *testing.F) {
	f.Add("bytes=3-9", uint32(5))
	f.Add("bytes=-1", uint32(0))
	f.Fuzz(func(t *testing.T, header string, size uint32) {
		inside := func(r Range) bool { return r.Offset >= 0 && r.Length > 0 && r.Offset+r.Length <= int64(size) }
		if r, partial, _ := Parse(header, int64(size)); partial && !inside(r) {
			t.Fatalf("Parse gave %v", r)
		}
		if r, err := ParseCopy(header, int64(size)); err == nil && !inside(r) {
			t.Fatalf("ParseCopy gave %v", r)
		}
	})
}
