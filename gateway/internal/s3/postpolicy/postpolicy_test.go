package postpolicy

import (
	"encoding/base64"
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func withConditions(conditions string) string {
	return `{"expiration":"2030-01-01T00:00:00.000Z","conditions":[` + conditions + `]}`
}

func parse(text string) (*Policy, error) {
	return Parse(base64.StdEncoding.EncodeToString([]byte(text)))
}

func TestCheck(t *testing.T) {
	p, err := parse(withConditions(`{"bUcKeT":"b"},["StArTs-WiTh","$key","\$d/"],["starts-with","$Content-Type","image/"],["content-length-range",1,"9"]`))
	if err != nil || p.MinSize != 1 || p.MaxSize != 9 {
		t.Fatal(p, err)
	}
	before := time.Date(2029, 1, 1, 0, 0, 0, 0, time.UTC)
	for field, want := range map[[2]string]bool{
		{"Key", "$d/other"}: true, {"X-Ignore-Me", "x"}: true, {"X-Amz-Signature", "x"}: true,
		{"X-Amz-Date", "x"}: false, {"Key", "e/k"}: false, {"Bucket", "bb"}: false, {"Acl", "public-read"}: false, {"Content-Type", "image/png, text/html"}: false,
	} {
		form := http.Header{"Bucket": {"b"}, "Key": {"$d/k"}, "Content-Type": {"image/png"}}
		form.Set(field[0], field[1])
		if err := p.Check(form, before); (err == nil) != want {
			t.Errorf("%v: got %v", field, err)
		}
		if p.Check(form, before.AddDate(2, 0, 0)) == nil {
			t.Error("an expired policy passed")
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{
		`{"conditions":[]}`, `{"Expiration":"2030-01-01T00:00:00Z","conditions":[]}`, `{"expiration":"soon","conditions":[]}`,
		withConditions(`{}`), withConditions(`["content-length-range",0]`), withConditions(`["content-length-range",-1,0]`),
		withConditions(`["like","$key","x"]`), withConditions(`["eq","key",[]]`),
	} {
		if _, err := parse(text); err == nil {
			f.Errorf("%s passed", text)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := parse(text); err != nil && !errors.Is(err, s3err.InvalidPolicyDocument) || err == nil && p.MinSize < 0 {
			t.Fatal(p, err)
		}
	})
}
