package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const (
	onPeers  = `{ on = "peer", code = "4+2" }`
	inClouds = `{ on = "cloud", code = "1+1" }`
)

// An arrangement is a gateway whose one policy has the given layouts.
type arrangement struct {
	name   string
	bucket *testgateway.Bucket
	api    *api.Client
}

func newArrangement(b *testing.B, name string, layouts ...string) arrangement {
	places := strings.Join(layouts, ", ")
	config := uncached + "[[policy]]\nname = \"all\"\nmatch = { safe = \"bench\" }\nplace = [ " + places + " ]\n"
	if strings.Contains(places, inClouds) {
		config += testserver.S3(b).TOML("s3-fake") + "tags = [\"cloud\"]\n" + testserver.GCS(b).TOML("gcs-fake") + "tags = [\"cloud\"]\n"
	}
	var site peerSite
	if strings.Contains(places, onPeers) {
		site = newPeerSite(b, config)
	} else {
		site.home = binary.NewHome(b, config)
		site.bucket = site.home.Serve().NewBucket("bench")
	}
	var holder struct{ URL, Token string }
	text, err := os.ReadFile(filepath.Join(site.home.Dir, "holder.json"))
	testgateway.Must(b, err)
	testgateway.Must(b, json.Unmarshal(text, &holder))
	api := api.NewClient(holder.URL, holder.Token)
	b.Cleanup(api.Close)
	return arrangement{name, site.bucket, api}
}

// BenchmarkOperations prints the median milliseconds to add, get, delete and
// audit one file: on six peers, in two clouds (local fakes of S3 and GCS), and
// both. It sends requests rather than running commands, whose start would take
// longer than most of these.
func BenchmarkOperations(b *testing.B) {
	const rounds, auditRounds = 11, 3
	arrangements := []arrangement{
		newArrangement(b, "Peers", onPeers), newArrangement(b, "Clouds", inClouds), newArrangement(b, "Both", onPeers, inClouds),
	}
	onEach := func(rounds int, operation func(a arrangement, key string) error) []timings {
		var sides []side
		for _, a := range arrangements {
			sides = append(sides, func(round int) error { return operation(a, fmt.Sprint(round)) })
		}
		return inTurns(b, rounds, 1, sides...)
	}
	for b.Loop() {
		table := "\n| Size | Backends | Add, ms | Get, ms | Delete, ms | Audit, ms |\n|---|---|---|---|---|---|\n"
		for _, size := range []int64{5, 100e3, 1e6, 10e6} {
			data := randomBytes(size)
			add := func(a arrangement, key string) error { return upload(a.bucket, key, data) }
			// An audit covers all that is stored, so it comes while there is one file.
			onEach(1, add)
			audits := onEach(auditRounds, func(a arrangement, _ string) error { return a.audit(b) })
			adds := onEach(rounds, add)
			gets := onEach(rounds, func(a arrangement, key string) error { return download(a.bucket, key, data) })
			deletes := onEach(rounds, func(a arrangement, key string) error { return a.bucket.Delete(key) })
			onEach(1, func(a arrangement, _ string) error {
				_, err := a.api.Collect(b.Context(), api.CollectRequest{Grace: new(time.Duration(0))})
				return err
			})
			for i, a := range arrangements {
				table += fmt.Sprintf("| %s | %s |", humanize.SI(float64(size), "B"), a.name)
				for _, took := range [][]timings{adds, gets, deletes, audits} {
					table += fmt.Sprintf(" %.1f |", milliseconds(took[i].median()))
				}
				table += "\n"
			}
		}
		fmt.Println(table) // The benchmark's own log is cut after ten lines.
	}
}

func (a arrangement) audit(b *testing.B) error {
	report, err := a.api.Audit(b.Context(), false)
	for _, result := range report.Backends {
		if result.Failed > 0 || result.Offline > 0 {
			return fmt.Errorf("audit: %+v", result)
		}
	}
	return err
}
