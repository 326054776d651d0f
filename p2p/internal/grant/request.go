package grant

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// Protocol names the protocol of links, and its version. Its frames are wire's.
const Protocol = "/p2cstore/link/1"

// The operations.
const (
	OpPing wire.Op = iota + 10
	OpManifest
	OpShard
	OpProxies
)

// MaxRead is the most bytes of a shard that one request may ask for.
const MaxRead = 8 << 20

// Nothing else is served, whatever a record says: a proxied bucket may hold other things.
var (
	markerPattern = regexp.MustCompile(`^[0-9a-f]{32}/marker/[0-9a-f]{32}$`)
	shardPattern  = regexp.MustCompile(`^[0-9a-f]{32}/data/[0-9a-f]{2}/[0-9a-f]{32}$`)
)

// IsMarker says whether a blob's name is that of a backend's marker.
func IsMarker(name string) bool { return markerPattern.MatchString(name) }

// A Shard is a blob in the space that a peer lends or, with a Marker, on the
// proxied backend that has that marker.
type Shard struct{ Marker, Blob string }

// String is the shard's name in a request.
func (s Shard) String() string { return strings.TrimPrefix(s.Marker+" "+s.Blob, " ") }

func (s Shard) entry() []byte {
	sum := sha256.Sum256([]byte(s.String()))
	return sum[:]
}

// A Request is a reader's request that is within the limits.
type Request struct {
	Owner        string // in hex
	Token        [32]byte
	Shard        Shard
	Offset, Size int64
}

// Parse checks a reader's request.
func Parse(request wire.Request) (Request, error) {
	var r Request
	if request.Op < OpPing || request.Op > OpShard {
		return r, &wire.Failure{Status: wire.StatusUnsupported}
	}
	if len(request.Secret) != ed25519.PublicKeySize+len(r.Token) {
		return r, wire.Refuse("the request has no owner and token")
	}
	r.Owner, r.Token = hex.EncodeToString(request.Secret[:ed25519.PublicKeySize]), [32]byte(request.Secret[ed25519.PublicKeySize:])
	if request.Op != OpShard {
		return r, nil
	}
	marker, blob, proxied := strings.Cut(request.Name, " ")
	if !proxied {
		marker, blob = "", marker
	}
	if proxied && !IsMarker(marker) || !shardPattern.MatchString(blob) {
		return r, &wire.Failure{Status: wire.StatusBadName}
	}
	if request.Size < 1 || request.Size > MaxRead || request.Offset < 0 || request.Offset > math.MaxInt32 {
		return r, wire.Refuse(fmt.Sprintf("a read has 1 to %d bytes, within a shard", MaxRead))
	}
	r.Shard, r.Offset, r.Size = Shard{marker, blob}, request.Offset, request.Size
	return r, nil
}
