// Package unixfs computes the CIDs that Kubo gives to files and folders. It
// keeps no block: each is encoded, hashed and forgotten.
package unixfs

import (
	"crypto/sha256"
	"slices"

	dagpb "github.com/ipfs/boxo/ipld/merkledag/pb"
	pb "github.com/ipfs/boxo/ipld/unixfs/pb"
	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"
	"google.golang.org/protobuf/proto"
)

// MaxChunkSize is the largest chunk that Kubo takes.
const MaxChunkSize = 2<<20 - 256

// A Profile is the options of `ipfs add` that bear on a CID.
type Profile struct {
	V1, RawLeaves bool
	ChunkSize     int
	// Width is the most links in a node of a file.
	Width int
}

// Default returns Kubo's defaults for version 0 or 1.
func Default(v1 bool) Profile {
	return Profile{V1: v1, RawLeaves: v1, ChunkSize: 256 << 10, Width: 174}
}

// A Node is the root of a file or a folder.
type Node struct {
	CID cid.Cid
	// Total is the size of all its blocks.
	Total uint64
	// content is the size of the file's bytes under it.
	content uint64
}

// A Link is a Node under a name.
type Link struct {
	Name string
	Node
}

// Raw returns the CID of one raw block with that SHA-256.
func Raw(sum [sha256.Size]byte) cid.Cid { return cid.NewCidV1(cid.Raw, multihashOf(sum)) }

func multihashOf(sum [sha256.Size]byte) multihash.Multihash {
	return slices.Concat([]byte{multihash.SHA2_256, sha256.Size}, sum[:])
}

// An encoder makes dag-pb nodes, in buffers that it uses again.
type encoder struct {
	Profile
	data, block []byte
}

func (e *encoder) node(data *pb.Data, links []Link) Node {
	var total uint64
	encoded := make([]*dagpb.PBLink, len(links))
	for i, link := range links {
		encoded[i] = &dagpb.PBLink{Hash: link.CID.Bytes(), Name: &link.Name, Tsize: &link.Total}
		total += link.Total
	}
	e.data = appendMessage(e.data[:0], data)
	// dag-pb puts the links first, against the order of the field numbers.
	e.block = appendMessage(e.block[:0], &dagpb.PBNode{Links: encoded})
	e.block = appendMessage(e.block, &dagpb.PBNode{Data: e.data})
	hash := multihashOf(sha256.Sum256(e.block))
	node := Node{CID: cid.NewCidV0(hash), Total: total + uint64(len(e.block)), content: data.GetFilesize()}
	if e.V1 {
		node.CID = cid.NewCidV1(cid.DagProtobuf, hash)
	}
	return node
}

func appendMessage(to []byte, message proto.Message) []byte {
	to, _ = proto.MarshalOptions{}.MarshalAppend(to, message) // It fails only for a missing Type.
	return to
}
