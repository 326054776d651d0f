package node

import (
	"encoding/base32"
	"net"
	"os"
	"strings"

	"github.com/p2cstore/p2cstore/internal/api"
)

func (n *Node) rootIsGiven() bool { return n.settings.AccessKey != "" && n.settings.SecretKey != "" }

// rootCredentials derive from the recovery key, so they survive a recovery.
func (n *Node) rootCredentials() (access, secret string) {
	if n.rootIsGiven() {
		return n.settings.AccessKey, n.settings.SecretKey
	}
	derive := func(purpose string) string { return base32.StdEncoding.EncodeToString(n.key.Secret(purpose)) }
	return "P2C" + derive("s3 root access key")[:17], strings.ToLower(derive("s3 root secret key")[:40])
}

// RootKey returns the root S3 key, with its secret unless the user gave that.
func (n *Node) RootKey() api.Key {
	access, secret := n.rootCredentials()
	if n.rootIsGiven() {
		secret = ""
	}
	return api.Key{AccessKey: access, SecretKey: secret}
}

func (n *Node) adminDoor(doors *Doors) api.Door {
	host := api.Host{
		Token: doors.Token, Node: n, Steward: n, Live: n.live,
		Addresses: api.Addresses{S3: doors.S3.URL(), Admin: doors.Admin.URL(), Content: doors.Content.URL()},
	}
	if n.store != nil {
		host.RootKey, host.Links, host.Chat, host.Sharing = n.RootKey(), n.sharer, n.chat(), api.Sharing{PassOn: n.passOn}
	}
	return n.gateway.Admin(host)
}

func (n *Node) live() api.Live {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &n.settings
	listening, _, _ := net.SplitHostPort(s.Admin)
	machine, _ := os.Hostname() // Without one, there is a name less.
	hosts := append([]string{listening, machine, machine + ".local"}, s.AdminHosts...)
	if certificate := n.doors.leaf(); certificate != nil {
		hosts = append(hosts, certificate.DNSNames...)
	}
	return api.Live{CollectGrace: s.Care.CollectGrace, Hosts: hosts, Webhook: string(s.Webhook)}
}
