package s3err

import (
	"errors"
	"testing"
)

func TestEveryCodeIsCompleteAndDistinct(t *testing.T) {
	seen := map[string]bool{}
	for i := range table {
		code := Code(i)
		if code.Name() == "" || seen[code.Name()] || code.Status() < 300 || code.Message() == "" {
			t.Errorf("code %d is %+v", i, table[i])
		}
		seen[code.Name()] = true
	}
}

func TestWithKeepsTheCode(t *testing.T) {
	err := NoSuchKey.With("no %s", "cat")
	if !errors.Is(err, NoSuchKey) || errors.Is(err, NoSuchBucket) || err.Error() != "NoSuchKey: no cat" {
		t.Fatal(err)
	}
}
