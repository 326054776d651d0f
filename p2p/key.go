package p2p

import (
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	libp2p "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/p2p/internal/nodekey"
)

const keyFile = "node.key"

// ErrPassphrase means that the node's key needs a passphrase, or another one.
var ErrPassphrase = errors.New("the passphrase is missing or wrong")

// ReplaceKey gives a node that is not running a new key, and returns its id. It
// uses the Dir, Owner and Passphrase of options, and needs no old passphrase.
// Peers that meet the node take it for the same one, and refuse its old key.
func ReplaceKey(options Options) (string, error) {
	old, secrets, err := readKeyFile(options)
	if err != nil {
		return "", err
	}
	file, _, err := old.Successor(secrets)
	if err != nil {
		return "", err
	}
	return file.ID.String(), writeKeyFile(options.Dir, file)
}

// loadKey returns the node's key and its former ids. It makes a key at the first
// start, and after a move to another machine.
func loadKey(options Options, log *slog.Logger) (key libp2p.PrivKey, former []peer.ID, err error) {
	file, secrets, err := readKeyFile(options)
	if err != nil {
		return nil, nil, err
	}
	if file.ID != "" {
		key, err = file.Open(secrets)
	}
	path := filepath.Join(options.Dir, keyFile)
	switch {
	case errors.Is(err, nodekey.ErrNeedsPassphrase), errors.Is(err, nodekey.ErrWrongPassphrase):
		return nil, nil, fmt.Errorf("%w: %s is %w", ErrPassphrase, path, err)
	case errors.Is(err, nodekey.ErrMoved):
		log.Warn("the node's key is bound to another machine, so it gets a new one; its peers and shards stay, and open tickets are void", "file", path)
		file, key, err = file.Successor(secrets)
	case err != nil:
		return nil, nil, fmt.Errorf("open %s: %w", path, err)
	case key == nil:
		file, key, err = file.Successor(secrets)
	case secrets.Passphrase != "" && !file.HasPassphrase():
		file, err = file.Seal(key, secrets)
	default:
		return key, file.Former, nil
	}
	if err != nil {
		return nil, nil, fmt.Errorf("encrypt the p2p node's key: %w", err)
	}
	return key, file.Former, writeKeyFile(options.Dir, file)
}

// readKeyFile returns the zero File if there is none.
func readKeyFile(options Options) (file nodekey.File, secrets nodekey.Secrets, err error) {
	secrets = nodekey.Secrets{Passphrase: options.Passphrase, Machine: nodekey.MachineID()}
	// Ed25519 signs one message the same way each time, and this one goes nowhere.
	if secrets.Owner, err = options.Owner.Sign(rand.Reader, []byte("p2cstore node key secret v1\x00"), crypto.Hash(0)); err != nil {
		return file, secrets, fmt.Errorf("sign with the owner's key: %w", err)
	}
	path := filepath.Join(options.Dir, keyFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return file, secrets, nil
	} else if err != nil {
		return file, secrets, fmt.Errorf("open the p2p node's key: %w", err)
	}
	if file, err = nodekey.Parse(content); errors.Is(err, nodekey.ErrNewer) {
		err = fmt.Errorf("%s is %w; upgrade this one", path, err)
	} else if err != nil {
		err = fmt.Errorf("%s is %w; restore it, or delete it to make this a new node", path, err)
	}
	return file, secrets, err
}

func writeKeyFile(dir string, file nodekey.File) error {
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		err = errors.Join(durable.WriteFile(filepath.Join(dir, keyFile), file.Encode()), durable.SyncDir(filepath.Dir(filepath.Clean(dir))))
	}
	if err != nil {
		return fmt.Errorf("save the p2p node's key: %w", err)
	}
	return nil
}
