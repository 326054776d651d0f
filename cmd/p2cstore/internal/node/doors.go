package node

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/config"
)

// A Door is an address that is being listened on. A nil Door is switched off.
type Door struct {
	listener net.Listener
	// secure is nil for plain HTTP.
	secure *tls.Config
	// packets is the same port for HTTP/3, if the door has that.
	packets net.PacketConn
}

// URL returns the address with its real port, or "" for a nil Door.
func (d *Door) URL() string {
	if d == nil {
		return ""
	}
	if d.secure != nil {
		return "https://" + d.listener.Addr().String()
	}
	return "http://" + d.listener.Addr().String()
}

func (d *Door) close() {
	_ = d.listener.Close()
	if d.packets != nil {
		_ = d.packets.Close()
	}
}

// networkFor narrows tcp or udp for an IPv4 address: Go would take 0.0.0.0 to mean IPv6 too.
func networkFor(protocol, address string) string {
	if host, _, _ := net.SplitHostPort(address); net.ParseIP(host).To4() != nil {
		return protocol + "4"
	}
	return protocol
}

func openDoor(ctx context.Context, address string, secure *tls.Config) (*Door, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, networkFor("tcp", address), address)
	if err != nil {
		return nil, err
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	return &Door{listener: listener, secure: secure}, nil
}

// Doors are all that a node listens on for HTTP.
type Doors struct {
	S3, Admin, Content *Door
	// Commands is where commands reach the node, whatever the others are.
	Commands *Door
	// Token admits to the API on Admin and Commands.
	Token string
	// Reload, if set, has a value whenever the settings are to be read again.
	Reload <-chan os.Signal

	certificate atomic.Pointer[tls.Certificate] // nil for plain HTTP
}

// Listen opens the doors. The caller closes them.
func Listen(ctx context.Context, settings config.Config) (*Doors, error) {
	certificate, err := loadCertificate(settings)
	if err != nil {
		return nil, err
	}
	doors, err := listenForCommands(ctx)
	if err != nil {
		return nil, err
	}
	var secure *tls.Config
	if doors.certificate.Store(certificate); certificate != nil {
		secure = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return doors.certificate.Load(), nil }}
	}
	for _, wanted := range []struct {
		flag, address string
		door          **Door
		open          func(context.Context, string, *tls.Config) (*Door, error)
	}{
		{"--s3", settings.S3, &doors.S3, openDoor},
		{"--admin", settings.Admin, &doors.Admin, openDoor},
		{"--content", settings.Content, &doors.Content, openDoorWithHTTP3},
	} {
		if wanted.address == config.Off {
			continue
		}
		if *wanted.door, err = wanted.open(ctx, wanted.address, secure); err != nil {
			doors.Close()
			return nil, fmt.Errorf("%w; choose another address with %s HOST:PORT, or %[2]s off", err, wanted.flag)
		}
	}
	return doors, nil
}

// loadCertificate returns nil if the settings name none.
func loadCertificate(settings config.Config) (*tls.Certificate, error) {
	if settings.TLSCert == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(settings.TLSCert, settings.TLSKey)
	if err != nil {
		return nil, badSetting("load the TLS certificate %s and its key %s: %w", settings.TLSCert, settings.TLSKey, err)
	}
	return &certificate, nil
}

// leaf returns the certificate in use, if there are doors and they have one.
func (d *Doors) leaf() *x509.Certificate {
	if d == nil || d.certificate.Load() == nil {
		return nil
	}
	return d.certificate.Load().Leaf
}

func listenForCommands(ctx context.Context) (*Doors, error) {
	door, err := openDoor(ctx, "127.0.0.1:0", nil)
	if err != nil {
		return nil, fmt.Errorf("listen for commands: %w", err)
	}
	return &Doors{Commands: door, Token: rand.Text()}, nil
}

// Close stops listening.
func (d *Doors) Close() {
	for _, door := range []*Door{d.S3, d.Admin, d.Content, d.Commands} {
		if door != nil {
			door.close()
		}
	}
}
