package acl

import (
	"errors"
	"net/http"
	"slices"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

var parser = Parser{Owner: "ann", BucketOwner: "root", HasAccount: func(id string) bool { return id == "bob" || id == "root" }}

func TestHeaders(t *testing.T) {
	for _, c := range []struct {
		header http.Header
		want   List
		err    error
	}{
		{http.Header{"X-Amz-Acl": {"private"}}, nil, nil},
		{http.Header{"X-Amz-Acl": {"bucket-owner-read"}}, List{{"root", Read}, {"ann", FullControl}}, nil},
		{http.Header{"X-Amz-Grant-Read": {`id="bob", URI=` + AllUsers}}, List{{"bob", Read}, {AllUsers, Read}}, nil},
		{http.Header{"X-Amz-Acl": {"open"}}, nil, s3err.InvalidArgument},
		{http.Header{"X-Amz-Grant-Read": {"id=nobody"}}, nil, s3err.InvalidArgument},
		{http.Header{"X-Amz-Grant-Read": {"id=" + AllUsers}}, nil, s3err.InvalidArgument},
		{http.Header{"X-Amz-Grant-Read": {"emailAddress=a@example.com"}}, nil, s3err.UnresolvableGrantByEmailAddress},
		{http.Header{"X-Amz-Grant-Read": {"id=bob"}, "X-Amz-Acl": {"private"}}, nil, s3err.InvalidRequest},
	} {
		if got, given, err := parser.Headers(c.header); !given || !slices.Equal(got, c.want) || !errors.Is(err, c.err) {
			t.Errorf("%v: got %v, %v", c.header, got, err)
		}
	}
}

func FuzzXMLRoundTrips(f *testing.F) {
	encode := func(list List) []byte {
		text, _ := xmldoc.Encode("AccessControlPolicy", NewDocument("ann", list))
		return text
	}
	for _, list := range []List{{{}}, {{AuthenticatedUsers, Read}, {"bob", WriteACP}}} {
		if got, err := parser.XML(encode(list)); err != nil || !slices.Equal(got, list) {
			f.Errorf("%v came back as %v, %v", list, got, err)
		}
		f.Add(encode(list))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if list, err := parser.XML(text); err == nil {
			if again, err := parser.XML(encode(list)); err != nil || !slices.Equal(again, list) {
				t.Fatalf("%v came back as %v, %v", list, again, err)
			}
		}
	})
}
