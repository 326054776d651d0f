package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

const (
	// portAttempts is how often a port that the system picked for TCP may turn out taken for UDP.
	portAttempts = 10
	// lastPackets is how long the last answers over HTTP/3 get to arrive.
	lastPackets = 2 * time.Second
)

// openDoorWithHTTP3 is openDoor, and with TLS takes the same port for UDP too.
func openDoorWithHTTP3(ctx context.Context, address string, secure *tls.Config) (*Door, error) {
	for attempt := 1; ; attempt++ {
		door, err := openDoor(ctx, address, secure)
		if err != nil || secure == nil {
			return door, err
		}
		bound := door.listener.Addr().String()
		if door.packets, err = new(net.ListenConfig).ListenPacket(ctx, networkFor("udp", bound), bound); err == nil {
			return door, nil
		}
		door.close()
		if _, port, _ := net.SplitHostPort(address); port != "0" || attempt == portAttempts {
			return nil, err
		}
	}
}

// advertiseHTTP3 names the port that the client used, which may be forwarded to the door's.
func advertiseHTTP3(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, text, _ := net.SplitHostPort(r.Host)
		port, err := strconv.ParseUint(text, 10, 16)
		if err != nil {
			port = 443
		}
		w.Header().Set("Alt-Svc", fmt.Sprintf(`h3=":%d"; ma=86400`, port))
		next.ServeHTTP(w, r)
	})
}

// answerHTTP3 is answer for a door's UDP port.
func (n *Node) answerHTTP3(ctx context.Context, door *Door, handler http.Handler) error {
	var running sync.RWMutex // Each handler holds it for reading.
	server := &http3.Server{
		TLSConfig: door.secure, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		QUICConfig: &quic.Config{Allow0RTT: false}, // The default would let a recorded add or pin be replayed.
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !running.TryRLock() {
				panic(http.ErrAbortHandler)
			}
			defer running.RUnlock()
			handler.ServeHTTP(w, r)
		}),
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(door.packets) }()
	select {
	case err := <-served:
		return errors.Join(fmt.Errorf("serve HTTP/3 at %s: %w", door.URL(), err), server.Close())
	case <-ctx.Done():
	}
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	// Shutdown waits for the clients to hang up, which one that has vanished never does.
	var watcher sync.WaitGroup
	watcher.Go(func() {
		running.Lock()
		defer running.Unlock()
		select {
		case <-draining.Done():
		case <-time.After(lastPackets):
			cancel()
		}
	})
	_ = server.Shutdown(draining) // If its time runs out, it cuts the connections and waits for the handlers.
	cancel()
	watcher.Wait()
	if err := <-served; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
