// Dapp keeps a certificate in p2cstore and its hash on a simulated Ethereum
// chain. An employer, who has an account on neither, then fetches and checks it.
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/ethereum/go-ethereum/common"
)

const (
	serial      = "2026-0042"
	certificate = "Example University\nCertificate " + serial + "\nMaster of Science, grade 15 of 20\n"
)

var errTampered = errors.New("the document does not have the registered hash")

func main() {
	url := flag.String("content", "http://127.0.0.1:8080", "the gateway's content `URL`")
	flag.Parse()
	university := account{*url, os.Getenv("P2CSTORE_ACCESS_KEY"), os.Getenv("P2CSTORE_SECRET_KEY")}
	if university.accessKey == "" || university.secretKey == "" {
		fmt.Fprintln(os.Stderr, "dapp: set P2CSTORE_ACCESS_KEY and P2CSTORE_SECRET_KEY; `p2cstore key create university` makes a pair")
		os.Exit(2)
	}
	if err := run(context.Background(), university, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "dapp:", err)
		os.Exit(1)
	}
}

// An employer knows only the issuer's address on the chain, and a gateway's URL.
type employer struct {
	registry *registry
	issuer   common.Address
	url      string
}

// verify checks a document against the chain, wherever it came from.
func (e employer) verify(ctx context.Context, serial string, document []byte) error {
	registered, err := e.registry.hashOf(ctx, e.issuer, serial)
	if err == nil && sha256.Sum256(document) != registered {
		err = errTampered
	}
	return err
}

// obtain fetches a certificate by its serial number, and does not trust the gateway.
func (e employer) obtain(ctx context.Context, serial string) ([]byte, error) {
	registered, err := e.registry.hashOf(ctx, e.issuer, serial)
	if err != nil {
		return nil, err
	}
	document, err := fetch(ctx, e.url, registered)
	if err != nil {
		return nil, err
	}
	return document, e.verify(ctx, serial, document)
}

func run(ctx context.Context, university account, out io.Writer) (err error) {
	registry, err := deploy(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, registry.chain.Close()) }()

	cid, err := university.add(ctx, serial+".txt", []byte(certificate))
	if err != nil {
		return fmt.Errorf("store the certificate: %w", err)
	}
	fmt.Fprintln(out, "The university stores a certificate:", cid)
	sum := sha256.Sum256([]byte(certificate))
	if err := registry.anchor(ctx, serial, sum); err != nil {
		return fmt.Errorf("register its hash: %w", err)
	}
	fmt.Fprintf(out, "It registers 32 bytes on the chain: 0x%x\n", sum)

	stranger := employer{registry, registry.issuer.From, university.url}
	document, err := stranger.obtain(ctx, serial)
	if err != nil {
		return fmt.Errorf("fetch the certificate: %w", err)
	}
	fmt.Fprintf(out, "An employer fetches it with no login, and it is genuine:\n\n%s\n", document)

	forged := bytes.Replace(document, []byte("grade 15"), []byte("grade 20"), 1)
	if err := stranger.verify(ctx, serial, forged); !errors.Is(err, errTampered) {
		return errors.Join(errors.New("a forgery was not found out"), err)
	}
	fmt.Fprintln(out, "A copy with a better grade fails:", errTampered)

	if err := registry.revoke(ctx, serial); err != nil {
		return fmt.Errorf("revoke the certificate: %w", err)
	}
	if err := stranger.verify(ctx, serial, document); !errors.Is(err, errNotRegistered) {
		return errors.Join(errors.New("a revoked certificate was not found out"), err)
	}
	fmt.Fprintln(out, "Once revoked, the original fails too:", errNotRegistered)
	return nil
}
