package s3

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

func (g *gateway) fill(names ...string) {
	for _, name := range names {
		g.ok("PUT /bkt/"+auth.Escape(name, true), name)
	}
}

// walk follows a listing one entry at a time, and returns its keys and prefixes.
func (g *gateway) walk(query, parameter, element string) []string {
	var seen []string
	for marker := ""; len(seen) < 100; {
		page := g.ok("GET /bkt?max-keys=1&"+query+marker, "")
		seen = append(append(seen, page.all("Key")...), page.all("Prefix")[1:]...)
		if page.first("IsTruncated") == "false" {
			page.lists(element)
			break
		}
		marker = "&" + parameter + "=" + url.QueryEscape(page.first(element))
	}
	return seen
}

func TestPagesGiveEveryKeyOnceInByteOrder(t *testing.T) {
	g := start(t)
	want := []string{"x/ab", "x/ab-", "x/ab/c", "x/ab/d", "x/ab0", "x/ab\uFF5E", "x/ab😀"}
	g.fill(append([]string{"x/a", "x/ac"}, want...)...)
	folded := []string{"x/ab", "x/ab-", "x/ab/", "x/ab0", "x/ab\uFF5E", "x/ab😀"}
	for _, style := range [][3]string{
		{"list-type=2", "continuation-token", "NextContinuationToken"}, {"list-type=1", "marker", "NextMarker"}, {"versions", "key-marker", "NextKeyMarker"},
	} {
		same(t, g.walk(style[0]+"&prefix=x/ab", style[1], style[2]), want)
		same(t, g.walk(style[0]+"&prefix=x/ab&delimiter=/", style[1], style[2]), folded)
	}
	g.ok("GET /bkt?list-type=2&start-after=x/ab0&max-keys=5000", "").lists("KeyCount", "3").lists("ID")
	g.ok("GET /bkt?max-keys=0", "").lists("Key").lists("IsTruncated", "false")
	for _, query := range []string{"max-keys=-1", "max-keys=many", "encoding-type=hex", "list-type=2&continuation-token=%21"} {
		g.fails(s3err.InvalidArgument, "GET /bkt?"+query, "")
	}
}

func TestURLEncodedListings(t *testing.T) {
	g := start(t)
	g.fill("a b", "a b/c", "a+b", "a+b/c")
	g.ok("GET /bkt?encoding-type=url&delimiter=/", "").lists("Key", "a%20b", "a%2Bb").lists("Prefix", "", "a%20b/", "a%2Bb/")
	g.ok("GET /bkt?encoding-type=url&marker=a%20b/c&max-keys=1", "").lists("Marker", "a%20b/c").lists("NextMarker", "a%2Bb")
	g.ok("GET /bkt?encoding-type=url&list-type=2&prefix=a%2B&start-after=a%2Bb", "").lists("Prefix", "a%2B").lists("StartAfter", "a%2Bb").lists("Key", "a%2Bb/c")
}

func TestAListingHasOneNamespace(t *testing.T) {
	g := start(t)
	g.setVersioning("Enabled")
	g.fill("k", "d/k")
	g.ok("DELETE /bkt/gone", "")
	g.startUpload("/bkt/u")
	for query, element := range map[string]string{"list-type=1": "<Contents>", "list-type=2": "<Contents>", "versions": "<DeleteMarker>", "uploads": "<Upload>"} {
		if body := g.ok("GET /bkt?delimiter=/&"+query, "").body; strings.Count(body, "xmlns") != 1 || !strings.Contains(body, element) {
			t.Errorf("%s: %s", query, body)
		}
	}
}

// BenchmarkListPage lists a bucket in which half of the keys are behind delete
// markers, which sort first, and the other half are in ten folders.
func BenchmarkListPage(b *testing.B) {
	for _, size := range []int{1000, 1_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			g := start(b)
			g.setVersioning("Enabled")
			s, err := g.store.Safe("bkt")
			must(b, err)
			var group errgroup.Group
			group.SetLimit(1024)
			for i := range size / 2 {
				group.Go(func() error {
					if _, err := s.Delete(b.Context(), fmt.Sprintf("deleted/%07d", i), safe.DeleteOptions{}); err != nil {
						return err
					}
					_, err := s.Put(b.Context(), fmt.Sprintf("folder%d/%07d", i%10, i), strings.NewReader(""), safe.PutOptions{})
					return err
				})
			}
			must(b, group.Wait())
			for _, query := range []string{"list-type=2", "list-type=2&delimiter=/", "versions", "versions&delimiter=/"} {
				b.Run(strings.ReplaceAll(query, "=/", ""), func(b *testing.B) {
					for b.Loop() {
						g.ok("GET /bkt?max-keys=100&"+query, "")
					}
				})
			}
		})
	}
}
