package unixfs

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"

	pb "github.com/ipfs/boxo/ipld/unixfs/pb"
	"github.com/multiformats/go-multihash"
	"github.com/spaolacci/murmur3"
)

const (
	// Kubo shards a folder whose names and CIDs take more than this.
	shardAbove = 256 << 10
	fanout     = 256
	// Each level of shards uses one byte of a name's 64-bit hash.
	shardLevels = 8
)

// Folder returns the root of a folder, whose entries have distinct names.
func Folder(profile Profile, entries []Link) (Node, error) {
	e, size := &encoder{Profile: profile}, 0
	for _, entry := range entries {
		size += len(entry.Name) + entry.CID.ByteLen()
	}
	if size > shardAbove {
		return e.shard(entries, 0)
	}
	sorted := slices.SortedFunc(slices.Values(entries), func(a, b Link) int { return cmp.Compare(a.Name, b.Name) })
	return e.node(&pb.Data{Type: pb.Data_Directory.Enum()}, sorted), nil
}

func (e *encoder) shard(entries []Link, level int) (Node, error) {
	if level == shardLevels {
		return Node{}, fmt.Errorf("IPFS cannot tell the names %q and %q apart in a folder this large", entries[0].Name, entries[1].Name)
	}
	var slots [fanout][]Link
	for _, entry := range entries {
		hash := murmur3.New64()
		_, _ = hash.Write([]byte(entry.Name))
		slot := hash.Sum(nil)[level]
		slots[slot] = append(slots[slot], entry)
	}
	var links []Link
	used := new(big.Int)
	for slot, held := range slots {
		if len(held) == 0 {
			continue
		}
		link := held[0]
		if len(held) > 1 {
			below, err := e.shard(held, level+1)
			if err != nil {
				return Node{}, err
			}
			link = Link{Node: below}
		}
		link.Name = fmt.Sprintf("%02X%s", slot, link.Name)
		links = append(links, link)
		used.SetBit(used, slot, 1)
	}
	return e.node(&pb.Data{
		Type: pb.Data_HAMTShard.Enum(), Data: used.Bytes(), HashType: new(uint64(multihash.MURMUR3X64_64)), Fanout: new(uint64(fanout)),
	}, links), nil
}
