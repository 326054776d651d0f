package sftp_test

import (
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/sftp"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

func optionsFor(server *testserver.Server) sftp.Options {
	return sftp.Options{URL: server.URL, IdentityFile: server.IdentityFile, KnownHosts: server.KnownHosts}
}

func open(t *testing.T, options sftp.Options) *sftp.Backend {
	t.Helper()
	return backendtest.Open(t, sftp.New, options)
}

func TestConformance(t *testing.T) {
	backendtest.RunBareAndHardened(t, func(t *testing.T) backends.Backend { return open(t, optionsFor(testserver.SFTP(t))) })
}

func TestReconnect(t *testing.T) {
	server := testserver.SFTP(t)
	backendtest.RunReconnect(t, server, func() backends.Backend { return open(t, optionsFor(server)) })
}
