package lifecycle

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

func document(rules ...string) []byte {
	text := "<LifecycleConfiguration>"
	for _, rule := range rules {
		text += "<Rule><Status>Enabled</Status>" + rule + "</Rule>"
	}
	return []byte(text + "</LifecycleConfiguration>")
}

const inADay = "<Expiration><Days>1</Days></Expiration>"

var sample = document(
	"<ID>logs</ID><Prefix>logs/</Prefix><Expiration><Days>30</Days></Expiration>",
	`<ID>big</ID><Filter><And><Prefix>logs/</Prefix><Tag><Key>k</Key><Value></Value></Tag>
		<ObjectSizeGreaterThan>10</ObjectSizeGreaterThan><ObjectSizeLessThan>20</ObjectSizeLessThan></And></Filter>`+inADay,
	"<Filter><Prefix>dated</Prefix></Filter><Expiration><Date>2031-01-01T00:00:00Z</Date></Expiration>",
	`<Filter/><Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>
		<NoncurrentVersionExpiration><NoncurrentDays>3</NoncurrentDays><NewerNoncurrentVersions>2</NewerNoncurrentVersions></NoncurrentVersionExpiration>
		<AbortIncompleteMultipartUpload><DaysAfterInitiation>7</DaysAfterInitiation></AbortIncompleteMultipartUpload>`,
)

func TestDue(t *testing.T) {
	c, err := Parse(sample)
	if err != nil {
		t.Fatal(err)
	}
	at, tagged := time.Date(2030, 1, 1, 10, 30, 0, 0, time.UTC), map[string]string{"k": ""}
	const never = "0001-01-01"
	for i, check := range []struct {
		got  Due
		want string
	}{
		{c.Current(Subject{"logs/a", 15, nil}, at), "2030-02-01"},
		{c.Current(Subject{"logs/a", 15, tagged}, at), "2030-01-03"},
		{c.Current(Subject{"logs/a", 10, tagged}, at), "2030-02-01"},
		{c.Current(Subject{"logs/a", 20, tagged}, at), "2030-02-01"},
		{c.Current(Subject{"other", 15, tagged}, at), never},
		{c.Current(Subject{Key: "dated"}, at), "2031-01-01"},
		{c.Noncurrent(Subject{Key: "x"}, at, 1), never},
		{c.Noncurrent(Subject{Key: "x"}, at, 2), "2030-01-05"},
		{c.LoneMarker("x", at), "2030-01-01"},
		{c.Upload("x", at), "2030-01-09"},
	} {
		if got := check.got.At.Format(time.DateOnly); got != check.want || check.got.By(at.AddDate(9, 0, 0)) == (got == never) {
			t.Errorf("check %d: got %s, want %s", i, got, check.want)
		}
	}
	disabled, err := Parse(bytes.ReplaceAll(sample, []byte("Enabled"), []byte("Disabled")))
	if err != nil || disabled.Current(Subject{Key: "logs/a"}, at) != (Due{}) {
		t.Errorf("a disabled rule applied, or %v", err)
	}
}

func TestRefused(t *testing.T) {
	for rule, want := range map[string]error{
		"<Filter><prefix>tmp/</prefix></Filter>" + inADay:            s3err.MalformedXML,
		"<Filter><And><Tags/></And></Filter>" + inADay:               s3err.MalformedXML,
		"<Filters><Prefix>tmp/</Prefix></Filters>" + inADay:          s3err.MalformedXML,
		"<Filter>tmp/</Filter>" + inADay:                             s3err.MalformedXML,
		"<Prefix/><Filter/>" + inADay:                                s3err.MalformedXML,
		"<Prefix/>":                                                  s3err.InvalidRequest,
		"<Expiration><Days>0</Days></Expiration>":                    s3err.InvalidArgument,
		"<Expiration><Date>2030-01-01T01:00:00Z</Date></Expiration>": s3err.InvalidArgument,
		"<NoncurrentVersionExpiration/>":                             s3err.InvalidArgument,
		"<Transition><Days>1</Days><StorageClass/></Transition>":     s3err.NotImplemented,
	} {
		if _, err := Parse(document(rule)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", rule, err, want)
		}
	}
}

func FuzzWhatIsStoredParsesAgain(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := Parse(text)
		if err != nil {
			return
		}
		stored, _ := xmldoc.Encode(Root, config)
		if config, err = Parse(stored); err != nil {
			t.Fatal(err)
		}
		if again, _ := xmldoc.Encode(Root, config); !bytes.Equal(again, stored) {
			t.Fatalf("%s became %s", stored, again)
		}
	})
}
