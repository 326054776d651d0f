package blobs

// The folders under a lane's id on a backend: see docs/format.md.
const (
	ShardFolder  = "/data/"
	LogFolder    = "/log/"
	MarkerFolder = "/marker/"
)
