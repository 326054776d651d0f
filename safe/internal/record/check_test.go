package record

import (
	"testing"
	"time"
)

func TestAStrangersChangeThatCouldNotBeAppliedIsNotPossible(t *testing.T) {
	key, late := Key{Name: "a"}, time.Date(9999, 12, 31, 23, 59, 59, 0, time.FixedZone("", -3600))
	if !(NameChange{Version: &Version{Key: key}}).Possible() || !(PlacementChange{DropContent: &ID{}}).Possible() {
		t.Error("a good change is refused")
	}
	for what, change := range map[string]NameChange{
		"nothing":                  {},
		"two in one":               {DropVersion: &key, DeleteSafe: true},
		"a long hash":              {Version: &Version{Key: key, Info: Info{SHA256: make([]byte, 9000)}}},
		"a late expiry":            {Upload: &Upload{Key: key, Attributes: Attributes{Expires: late}}},
		"a late part":              {Part: &Part{Upload: key, Info: PartInfo{Modified: late}}},
		"a late part of a version": {Version: &Version{Key: key, Body: Body{Parts: []PartInfo{{Modified: late}}}}},
		"a bad name":               {Tombstone: &Key{Name: "\xff"}},
		"a slice past its content": {Version: &Version{Key: key, Info: Info{Size: 2}, Body: Body{Slices: []Slice{{Size: 2, Offset: 1, Length: 2}}}}},
		"too few marks":            {Version: &Version{Key: key, Info: Info{Size: 1 << 20}, Body: Body{Slices: []Slice{{Size: 2, Length: 1 << 20, Zip: &Zip{Size: 1 << 20, Stride: 1 << 16}}}}}},
	} {
		if change.Possible() {
			t.Errorf("%s is possible", what)
		}
	}
}
