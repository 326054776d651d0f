package cli

import (
	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/config"
)

// listFlag is a flag that may be repeated.
func listFlag[T any](command *cobra.Command, name string, parse func(string) (T, error), help string) *setting[[]T] {
	var items []T
	return flag(command, name, func(text string) ([]T, error) {
		item, err := parse(text)
		items = append(items, item)
		return items, err
	}, help+"; may be repeated")
}

func networkFlags(command *cobra.Command) overlay {
	alias := flag(command, "alias", config.ParseAlias, "a `NAME` that peers show beside this node's own")
	admission := flag(command, "admission", config.ParseAdmission, "whom to admit: the `MODE` tickets (default), allowlist or open")
	allow := listFlag(command, "allow", config.ParseAllowed, "trust this owner's or node's `ID`, or let a range of addresses barter")
	announce := listFlag(command, "announce", config.ParseEndpoint, "an `IP:PORT` that a router forwards to --p2p")
	mdns := command.Flags().Bool("mdns", false, "look for peers on the LAN, and announce this node there")
	return func(s *node.Settings) error {
		alias.applyTo(&s.Network.Alias)
		admission.applyTo(&s.Network.Admission)
		if admission.value == "tickets" {
			s.Network.Allow = nil // The flag overrides the file's list too.
		}
		allow.applyTo(&s.Network.Allow)
		announce.applyTo(&s.Network.Announce)
		if command.Flags().Changed("mdns") {
			s.Network.MDNS = *mdns
		}
		if err := s.Network.Check(); err != nil {
			return usage("%w", err)
		}
		if (*mdns || announce.given || admission.given) && s.P2P == config.Off {
			return usage("--admission, --announce and --mdns need an address for peers; name one with --p2p HOST:PORT")
		}
		return nil
	}
}
