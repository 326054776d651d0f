// Command p2cstore turns disks, friends' machines and cloud accounts into one
// encrypted, erasure-coded S3 endpoint.
package main

import (
	"os"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:]))
}
