package node

import (
	"context"
	"io"
	"log/slog"
	"net"
	"os"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheLaterOfFlagAndFileSetsTheCode(t *testing.T) {
	h := home.Home(t.TempDir())
	load := func(file, want string) Settings {
		t.Helper()
		must(t, os.WriteFile(h.ConfigFile(), []byte(`code = "`+file+`"`), 0o600))
		settings, err := LoadSettings(h, "")
		must(t, err)
		if settings.Code.String() != want {
			t.Fatalf("the code is %s, want %s", settings.Code, want)
		}
		return settings
	}
	settings := load("1+1", "1+1")
	settings.SetCode(config.Code{K: 4, M: 2})
	must(t, h.SaveState(settings.State))
	load("1+1", "4+2")
	load("2+1", "2+1")
}

// openNew opens a new home until the test ends.
func openNew(t *testing.T) (*Node, home.Home) {
	h := home.Home(t.TempDir())
	_, err := h.Found(safe.NewRecoveryKey(), home.Generated)
	must(t, err)
	settings, err := LoadSettings(h, "")
	must(t, err)
	n, err := Open(t.Context(), settings, slog.New(slog.DiscardHandler))
	must(t, err)
	t.Cleanup(func() { must(t, n.Close()) })
	return n, h
}

func TestServeLetsAnUploadFinish(t *testing.T) {
	n, _ := openNew(t)
	doors, err := listenForCommands(t.Context())
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	served, added := make(chan error, 1), make(chan error, 1)
	go func() { served <- n.Serve(ctx, doors) }()

	client := api.NewClient(doors.Commands.URL(), doors.Token)
	defer client.Close()
	body, writer := io.Pipe()
	go func() {
		_, err := client.Add(t.Context(), "files", "slow", api.Upload{Size: -1}, body)
		added <- err
	}()
	await(t, func() bool { return len(n.store.Safes()) > 0 })
	stop()
	await(t, func() bool {
		connection, err := new(net.Dialer).DialContext(t.Context(), "tcp", doors.Commands.listener.Addr().String())
		return err != nil || connection.Close() != nil
	})
	_, err = io.WriteString(writer, "late")
	must(t, err)
	must(t, writer.Close())
	must(t, <-added)
	must(t, <-served)
}

func await(t *testing.T, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting")
		}
	}
}
