package main

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/accounts/abi/bind/v2"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient/simulated"
	"github.com/ethereum/go-ethereum/params"
)

// These come from `solcjs --optimize --abi --bin Registry.sol`, with solc 0.8.37.
var (
	//go:embed Registry.abi
	registryABI string
	//go:embed Registry.bin
	registryCode string
)

// A hash is the 32 bytes that the contract keeps of a document.
type hash = [sha256.Size]byte

// A registry is the contract on a chain in this process, and an issuer with funds.
type registry struct {
	chain    *simulated.Backend
	contract *bind.BoundContract
	issuer   *bind.TransactOpts
}

// deploy starts a chain. The caller closes it.
func deploy(ctx context.Context) (*registry, error) {
	parsed, err := abi.JSON(strings.NewReader(registryABI))
	if err != nil {
		return nil, err
	}
	key, err := crypto.GenerateKey()
	if err != nil {
		return nil, err
	}
	r := &registry{issuer: bind.NewKeyedTransactor(key, params.AllDevChainProtocolChanges.ChainID)}
	r.issuer.Context = ctx
	r.chain = simulated.NewBackend(types.GenesisAlloc{r.issuer.From: {Balance: big.NewInt(params.Ether)}})
	client := r.chain.Client()
	address, creation, err := bind.DeployContract(r.issuer, common.FromHex(registryCode), client, nil)
	if err == nil {
		err = r.mine(ctx, creation)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("deploy the registry: %w", err), r.chain.Close())
	}
	r.contract = bind.NewBoundContract(address, parsed, client, client, client)
	return r, nil
}

func (r *registry) mine(ctx context.Context, transaction *types.Transaction) error {
	r.chain.Commit()
	receipt, err := bind.WaitMined(ctx, r.chain.Client(), transaction.Hash())
	if err == nil && receipt.Status != types.ReceiptStatusSuccessful {
		err = errors.New("the transaction was reverted")
	}
	return err
}

func idOf(serial string) common.Hash { return crypto.Keccak256Hash([]byte(serial)) }

// anchor records a certificate's hash under its serial number.
func (r *registry) anchor(ctx context.Context, serial string, sum hash) error {
	transaction, err := r.contract.Transact(r.issuer, "anchor", idOf(serial), sum)
	if err != nil {
		return err
	}
	return r.mine(ctx, transaction)
}

// revoke withdraws a certificate.
func (r *registry) revoke(ctx context.Context, serial string) error {
	transaction, err := r.contract.Transact(r.issuer, "revoke", idOf(serial))
	if err != nil {
		return err
	}
	return r.mine(ctx, transaction)
}

var errNotRegistered = errors.New("the issuer has no such certificate on record")

// hashOf needs no key and no funds.
func (r *registry) hashOf(ctx context.Context, issuer common.Address, serial string) (sum hash, err error) {
	err = r.contract.Call(&bind.CallOpts{Context: ctx}, &[]any{&sum}, "hashOf", issuer, idOf(serial))
	if err == nil && sum == (hash{}) {
		err = errNotRegistered
	}
	return sum, err
}
