package cli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

// An overlay lays a command's flags over the settings.
type overlay func(*node.Settings) error

// peerFlags adds --p2p, --bootstrap and the flags of [network].
func peerFlags(command *cobra.Command) overlay {
	listen := flag(command, "p2p", config.ParseAddress, "listen for peers on `HOST:PORT`, QUIC and TCP (default off)")
	bootstrap := command.Flags().StringArray("bootstrap", nil, "reach a known peer at this `ADDRESS`, as peers prints it; may be repeated")
	network := networkFlags(command)
	return func(s *node.Settings) error {
		for _, address := range *bootstrap {
			if info, err := peer.AddrInfoFromString(address); err != nil || len(info.Addrs) == 0 {
				return usage("--bootstrap %q is not an address such as /ip4/192.0.2.7/tcp/4001/p2p/ID; `p2cstore peers` prints them", address)
			}
		}
		err := readVariables(command, "p2p")
		listen.applyTo(&s.P2P)
		s.Bootstrap = *bootstrap
		return cmp.Or(err, network(s))
	}
}

// storeFlags adds --code, and takes the arguments for backends.
func storeFlags(command *cobra.Command) overlay {
	code := flag(command, "code", parseCode, "the default policy's layout, `K+M`, which the home remembers (default auto: by backend count)")
	return func(s *node.Settings) error {
		if err := readVariables(command, "code"); err != nil {
			return err
		}
		if code.given {
			s.SetCode(code.value)
		}
		backends, err := parseBackends(command.Flags().Args())
		s.AddBackends(backends)
		return err
	}
}

func doorFlags(command *cobra.Command) overlay {
	defaults := config.Default()
	s3 := flag(command, "s3", config.ParseAddress, "`ADDR` of the S3 API, or off (default "+defaults.S3+")")
	api := flag(command, "admin", config.ParseAddress, "`ADDR` of the console, /api/v1 and /metrics, or off (default "+defaults.Admin+")")
	content := flag(command, "content", config.ParseAddress, "`ADDR` for published files and the IPFS routes, or off (default "+defaults.Content+")")
	cert := flag(command, "tls-cert", verbatim, "serve HTTPS with the certificate chain in this PEM `FILE`")
	key := flag(command, "tls-key", verbatim, "PEM `FILE` of the certificate's private key")
	return func(s *node.Settings) error {
		if err := readVariables(command, "s3", "admin", "content", "tls-cert", "tls-key"); err != nil {
			return err
		}
		s3.applyTo(&s.S3)
		api.applyTo(&s.Admin)
		content.applyTo(&s.Content)
		cert.applyTo(&s.TLSCert)
		key.applyTo(&s.TLSKey)
		if (s.TLSCert == "") != (s.TLSKey == "") {
			return usage("HTTPS needs both --tls-cert and --tls-key")
		}
		return nil
	}
}

func joinFlag(command *cobra.Command) overlay {
	ticket := command.Flags().String("join", "", "use this `TICKET`, from invite on another node")
	return func(s *node.Settings) error {
		if s.Join = *ticket; s.Join == "" && command.Flags().Changed("join") {
			return usage("--join is empty; `p2cstore invite` on the other node prints a ticket")
		}
		if s.Lend > 0 && s.P2P == config.Off {
			return usage("to lend space, name an address for peers with --p2p HOST:PORT")
		}
		return nil
	}
}

func (a *app) serve() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve [BACKEND...]",
		Short: "Run the gateway: S3, audits and repair",
		Long: `Run the gateway: the S3 API, and audits, repair and collection in the background.

A BACKEND is a folder or a URL (s3://, gs://, webdav://, webdavs://, sftp://).
The home remembers it. With no backend at all, a folder in the home is used.

The first start makes the recovery key, and prints the root S3 credentials.
P2CSTORE_ACCESS_KEY and P2CSTORE_SECRET_KEY replace those. They also log in to
the console at the admin address. SIGHUP reloads the config file and certificate.

With --index, several gateways serve one store. Give each further one a home of
its own, the same backends, and --recovery-key.`,
		Example: `  p2cstore serve
  p2cstore serve --code 4+2 /mnt/{a,b,c,d,e,f}
  p2cstore serve --p2p 0.0.0.0:4001 --lend 500GB --join TICKET`,
	}
	lend := flag(command, "lend", config.ParseSize, "keep up to this `SIZE` for peers")
	keyFile := command.Flags().String("recovery-key", "", "start a new home as the owner of the key in this `FILE`")
	overlays := []overlay{storeFlags(command), leaseFlag(command), doorFlags(command), peerFlags(command), func(s *node.Settings) error {
		lend.applyTo(&s.Lend)
		return nil
	}, joinFlag(command), lendingFlags(command)}
	command.RunE = a.runDaemon(func(ctx context.Context, _ []string) error {
		if (os.Getenv(accessKeyVariable) == "") != (os.Getenv(secretKeyVariable) == "") {
			a.console.Note("warning: only one of %s and %s is set, so neither is used", accessKeyVariable, secretKeyVariable)
		}
		if !command.Flags().Changed("recovery-key") {
			return a.hold(ctx, overlays, nil)
		}
		key, err := home.ReadKey(*keyFile)
		if err != nil {
			return usage("--recovery-key: %w", err)
		}
		return a.hold(ctx, overlays, &key)
	})
	return command
}

func (a *app) lend() *cobra.Command {
	command := &cobra.Command{
		Use:   "lend SIZE [--join TICKET]",
		Short: "Run a node that only stores for others",
		Long: `Run a node that keeps up to SIZE of others' encrypted shards in its home.
Either use their ticket with --join, or give them one from invite.

No port needs forwarding. Without --p2p the node listens on all interfaces, on a
port that it picks and then keeps.`,
		Example: `  p2cstore lend 500GB --join TICKET`,
		Args:    arguments(1, 1),
	}
	overlays := []overlay{listenAnywhere, peerFlags(command), func(s *node.Settings) (err error) {
		s.LendOnly, s.S3, s.Admin, s.Content, s.TLSCert = true, config.Off, config.Off, config.Off, ""
		if s.Lend, err = config.ParseSize(command.Flags().Arg(0)); err != nil {
			return usage("%w", err)
		} else if s.Lend == 0 {
			return usage("there is nothing to lend; give a size such as 500GB")
		}
		return nil
	}, joinFlag(command), lendingFlags(command)}
	command.RunE = a.runDaemon(func(ctx context.Context, _ []string) error { return a.hold(ctx, overlays, nil) })
	return command
}

func listenAnywhere(s *node.Settings) error {
	if s.P2P == config.Off {
		s.P2P = ":0"
	}
	return nil
}

// hold runs a node until a signal comes. owner is nil unless the user gave a key.
func (a *app) hold(ctx context.Context, overlays []overlay, owner *safe.RecoveryKey) (err error) {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	if err := a.prepareHome(overlays); err != nil {
		return err
	}
	lock, err := a.home.LockToServe(ctx, a.noteWait)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Withdraw(), lock.Release()) }()
	settings, err := a.settings(overlays)
	if err != nil {
		return err
	}
	limitMemory(settings)
	doors, err := node.Listen(ctx, settings.Config)
	if err != nil {
		return err
	}
	defer doors.Close()
	doors.Reload = hangUps
	founded, unfound := false, a.home.Unfounding()
	if owner != nil {
		founded, err = a.home.Adopt(*owner, home.Adopted)
	} else {
		founded, err = a.home.Found(safe.NewRecoveryKey(), home.Generated)
	}
	if err != nil {
		return err
	}
	opened, err := node.Open(ctx, settings, a.logger(slog.LevelInfo))
	if err != nil {
		return leaveNoTrace(founded, unfound, err)
	}
	defer func() { err = errors.Join(err, opened.Close()) }()
	if err := opened.TakeOver(ctx); err != nil {
		return err
	}
	if err := a.announce(ctx, opened, doors); err != nil {
		return err
	}
	if err := lock.Announce(doors.Commands.URL(), doors.Token); err != nil {
		return err
	}
	return opened.Serve(ctx, doors)
}

// prepareHome makes the home's folder, but not for settings that are wrong.
func (a *app) prepareHome(overlays []overlay) error {
	if _, err := a.loadSettings(overlays); err != nil {
		return err
	}
	return a.home.Create()
}

// started is what serve and lend print once they listen.
type started struct {
	Home        string     `json:"home"`
	RecoveryKey string     `json:"recovery_key_file"`
	S3          string     `json:"s3"`
	Admin       string     `json:"admin"`
	Content     string     `json:"content"`
	P2P         []string   `json:"p2p"`
	AccessKey   string     `json:"access_key,omitempty"`
	SecretKey   string     `json:"secret_key,omitempty"`
	Status      api.Status `json:"status"`
}

func (a *app) announce(ctx context.Context, opened *node.Node, doors *node.Doors) error {
	status, err := opened.Status(ctx)
	if err != nil {
		return err
	}
	report := started{
		Home: string(a.home), RecoveryKey: a.home.KeyFile(), Status: status,
		S3: doors.S3.URL(), Admin: doors.Admin.URL(), Content: doors.Content.URL(), P2P: opened.Addresses(),
	}
	first, root := false, opened.RootKey()
	if report.S3 != "" {
		if first, err = opened.Greet(); err != nil {
			return err
		}
		if report.AccessKey = root.AccessKey; first {
			report.SecretKey = root.SecretKey
		}
	}
	return ui.Show(&a.console, report, func(t *ui.Text) {
		for _, row := range [][2]string{{"Home", report.Home}, {"S3", report.S3}, {"Admin", report.Admin}, {"Content", report.Content}} {
			if row[1] != "" {
				t.Row(row[0], row[1])
			}
		}
		for _, address := range report.P2P {
			t.Row("Peers", address)
		}
		printLending(t, status.Lending)
		if report.S3 != "" && !first {
			t.Row("Access key", root.AccessKey+choose(root.SecretKey != "", " (`p2cstore key root` shows its secret)", ""))
		}
		if !status.LendOnly {
			printIndex(t, status)
			printPolicies(t, status)
			t.Line("")
			printBackends(t, status.Backends)
			printConcerns(t, status)
		}
		if first {
			t.Line("")
			t.Line("To connect:")
			t.Line("  export AWS_ACCESS_KEY_ID=%s", root.AccessKey)
			t.Line("  export AWS_SECRET_ACCESS_KEY=%s", cmp.Or(root.SecretKey, `"$`+secretKeyVariable+`"`))
			t.Line("  aws --endpoint-url %s s3 mb s3://my-bucket", report.S3)
		}
		if t.Line(""); report.Admin != "" {
			t.Line("The console is at %s; `p2cstore console` prints a link that logs you in.", report.Admin)
		}
		t.Line("Ready. Ctrl-C stops it.")
	})
}
