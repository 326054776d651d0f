package webdav

import (
	"bytes"
	"testing"
)

func FuzzMultistatus(f *testing.F) {
	f.Add([]byte(`<multistatus xmlns="DAV:"><response><href>/a</href><propstat><prop>` +
		`<getcontentlength>1</getcontentlength></prop><status>200</status></propstat></response></multistatus>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		if self, _, err := parseMultistatus(body, "/a"); err == nil && self != nil && bytes.Count(body, []byte("multistatus")) < 2 {
			t.Errorf("accepted a listing with no end: %q", body)
		}
	})
}
