package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// A peerSite is a gateway with six lenders, each a process of its own.
type peerSite struct {
	home    *testgateway.Home
	bucket  *testgateway.Bucket
	lenders []*testgateway.Node
	homes   []*testgateway.Home
}

func newPeerSite(b *testing.B, config string, flags ...string) (s peerSite) {
	s.home = binary.NewHome(b, config)
	gateway := s.home.Serve(append(flags, "--p2p", testgateway.AnyPort)...)
	for range 6 {
		home := binary.NewHome(b, "")
		s.homes, s.lenders = append(s.homes, home), append(s.lenders, home.Lend("10GB", s.home))
	}
	s.home.OK("repair") // It moves the logs off the folder with which the home began.
	s.bucket = gateway.NewBucket("bench")
	return s
}

// received returns what the lenders have stored.
func (s peerSite) received(b *testing.B) (total int64) {
	for _, home := range s.homes {
		total += testgateway.Folders{testgateway.Folder(filepath.Join(home.Dir, "lent"))}.Bytes(b)
	}
	return total
}

// sent returns what the lenders have read, which they do only to send it.
func (s peerSite) sent() (total int64) {
	for _, lender := range s.lenders {
		total += lender.BytesRead()
	}
	return total
}

// overTCP counts the lenders with which TCP has won the race against QUIC.
// Each of them has dialled the gateway's port.
func (s peerSite) overTCP(b *testing.B) int {
	var port uint64
	for _, peer := range testgateway.Decode[[]struct{ Addrs []string }](b, s.homes[0].Exits(0, "peers", "--json")) {
		if match := regexp.MustCompile(`/tcp/(\d+)`).FindStringSubmatch(strings.Join(peer.Addrs, " ")); match != nil {
			port, _ = strconv.ParseUint(match[1], 10, 16)
		}
	}
	if port == 0 {
		b.Fatal("a lender does not know the gateway's port")
	}
	sockets, err := os.ReadFile("/proc/net/tcp")
	testgateway.Must(b, err)
	const established = "01"
	return min(len(s.lenders), strings.Count(string(sockets), fmt.Sprintf(":%04X %s ", port, established)))
}

// BenchmarkSixPeers compares large PUTs and GETs over six peers on loopback with
// bare libp2p streams to six hosts. The target is 0.5 for the bytes that cross
// the transport, which for a PUT are 1.5 times the payload.
func BenchmarkSixPeers(b *testing.B) {
	if runtime.GOOS != "linux" {
		b.Skip("the lenders' traffic is read from Linux's /proc")
	}
	const size, clients, rounds = 64 * mib, 2, 7
	site, data := newPeerSite(b, uncached, "--code", "4+2"), randomBytes(size)
	overTCP := site.overTCP(b)
	bare := newBareNetwork(b, len(site.lenders), overTCP)
	compare := func(verb string, request func(*testgateway.Bucket, string, []byte) error, crossed func() int64, bareSide func(int64) error) {
		const payload = clients * size
		before := crossed()
		took := inTurns(b, rounds, 1,
			func(round int) error {
				return together(clients, func(client int) error { return request(site.bucket, fmt.Sprint(round, "/", client), data) })
			},
			func(int) error { return bareSide(payload) })
		share := ratio(took[1].median(), took[0].median())
		b.ReportMetric(share*float64(crossed()-before)/(rounds*payload), verb+"-crossed/bare")
		b.ReportMetric(share, verb+"-payload/bare")
		b.ReportMetric(payload/mib/took[1].median().Seconds(), verb+"-bare-MiB/s")
	}
	for b.Loop() {
		compare("PUT", upload, func() int64 { return site.received(b) }, bare.send)
		compare("GET", download, site.sent, bare.receive)
	}
	b.ReportMetric(float64(overTCP), "peers-on-TCP")
}
