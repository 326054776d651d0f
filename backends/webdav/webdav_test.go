package webdav_test

import (
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/webdav"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

func optionsFor(server *testserver.Server) webdav.Options {
	return webdav.Options{URL: server.URL, Username: server.Username, Password: server.Password}
}

func open(t *testing.T, options webdav.Options) *webdav.Backend {
	t.Helper()
	return backendtest.Open(t, webdav.New, options)
}

func TestConformance(t *testing.T) {
	backendtest.RunBareAndHardened(t, func(t *testing.T) backends.Backend { return open(t, optionsFor(testserver.WebDAV(t))) })
}

func TestReconnect(t *testing.T) {
	server := testserver.WebDAV(t)
	backendtest.RunReconnect(t, server, func() backends.Backend { return open(t, optionsFor(server)) })
}
