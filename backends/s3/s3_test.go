package s3_test

import (
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/s3"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

func optionsFor(server *testserver.Server) s3.Options {
	return s3.Options{URL: server.URL, Endpoint: server.Endpoint, Region: server.Region, AccessKey: server.AccessKey, SecretKey: server.SecretKey}
}

func open(t *testing.T, options s3.Options) *s3.Backend {
	t.Helper()
	return backendtest.Open(t, s3.New, options)
}

func TestConformance(t *testing.T) {
	backendtest.RunBareAndHardened(t, func(t *testing.T) backends.Backend { return open(t, optionsFor(testserver.S3(t))) })
}

func TestReconnect(t *testing.T) {
	server := testserver.S3(t)
	backendtest.RunReconnect(t, server, func() backends.Backend { return open(t, optionsFor(server)) })
}
