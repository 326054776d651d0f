package gcs_test

import (
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/gcs"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

func optionsFor(server *testserver.Server) gcs.Options {
	return gcs.Options{URL: server.URL, Endpoint: server.Endpoint}
}

func open(t *testing.T, options gcs.Options) *gcs.Backend {
	t.Helper()
	return backendtest.Open(t, gcs.New, options)
}

func TestConformance(t *testing.T) {
	backendtest.RunBareAndHardened(t, func(t *testing.T) backends.Backend { return open(t, optionsFor(testserver.GCS(t))) })
}

func TestReconnect(t *testing.T) {
	server := testserver.GCS(t)
	backendtest.RunReconnect(t, server, func() backends.Backend { return open(t, optionsFor(server)) })
}
