package unixfs

import (
	"crypto/sha256"

	pb "github.com/ipfs/boxo/ipld/unixfs/pb"
)

// A File takes a file's bytes and builds Kubo's balanced tree over them. It
// holds one chunk, and one unfinished node for each level.
type File struct {
	encoder
	chunk  []byte
	levels [][]Link // from the leaves up
}

// NewFile returns an empty File.
func NewFile(profile Profile) *File { return &File{encoder: encoder{Profile: profile}} }

// Write never fails.
func (f *File) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), f.ChunkSize-len(f.chunk))
		if f.chunk, rest = append(f.chunk, rest[:n]...), rest[n:]; len(f.chunk) == f.ChunkSize {
			f.endLeaf()
		}
	}
	return len(p), nil
}

// Root ends the file.
func (f *File) Root() Node {
	if len(f.chunk) > 0 || len(f.levels) == 0 {
		f.endLeaf()
	}
	for level := 0; ; level++ {
		if level == len(f.levels)-1 && len(f.levels[level]) == 1 {
			return f.levels[level][0].Node
		}
		f.endNode(level)
	}
}

func (f *File) endLeaf() {
	size := uint64(len(f.chunk))
	if f.RawLeaves {
		f.add(0, Node{CID: Raw(sha256.Sum256(f.chunk)), Total: size, content: size})
	} else {
		f.add(0, f.node(&pb.Data{Type: pb.Data_File.Enum(), Data: f.chunk, Filesize: &size}, nil))
	}
	f.chunk = f.chunk[:0]
}

func (f *File) add(level int, node Node) {
	if level == len(f.levels) {
		f.levels = append(f.levels, nil)
	}
	if len(f.levels[level]) == f.Width {
		f.endNode(level)
	}
	f.levels[level] = append(f.levels[level], Link{Node: node})
}

func (f *File) endNode(level int) {
	data := &pb.Data{Type: pb.Data_File.Enum(), Filesize: new(uint64)}
	for _, link := range f.levels[level] {
		data.Blocksizes = append(data.Blocksizes, link.content)
		*data.Filesize += link.content
	}
	parent := f.node(data, f.levels[level])
	f.levels[level] = f.levels[level][:0]
	f.add(level+1, parent)
}
