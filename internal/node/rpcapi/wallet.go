package rpcapi

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/accounts"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
)

// Wallet is what a devnet's node does for its clients, and no other node
// should. The zero value does none of it.
type Wallet struct {
	// Keys are those of the accounts that the node signs for, whoever asks.
	Keys []*ecdsa.PrivateKey
	// Unprotected admits transactions that name no chain (before EIP-155).
	Unprotected bool
}

type keyring struct {
	Wallet
	addresses []common.Address
	unlocked  map[common.Address]*unlocked
}

type unlocked struct {
	key *ecdsa.PrivateKey
	// sending is held from the choice of a nonce until the pool has the transaction.
	sending sync.Mutex
}

func newKeyring(wallet Wallet) *keyring {
	ring := &keyring{wallet, []common.Address{}, make(map[common.Address]*unlocked)}
	for _, key := range wallet.Keys {
		address := crypto.PubkeyToAddress(key.PublicKey)
		ring.addresses, ring.unlocked[address] = append(ring.addresses, address), &unlocked{key: key}
	}
	return ring
}

// signHash returns a signature whose last byte is 27 or 28, as ecrecover wants it.
func (k *keyring) signHash(address common.Address, hash []byte) (hexutil.Bytes, error) {
	account := k.unlocked[address]
	if account == nil {
		return nil, accounts.ErrUnknownAccount
	}
	signature, err := crypto.Sign(hash, account.key)
	if err != nil {
		return nil, err
	}
	signature[crypto.RecoveryIDOffset] += 27
	return signature, nil
}

func (api *ethAPI) Accounts() []common.Address { return api.wallet.addresses }

func (api *ethAPI) SendTransaction(ctx context.Context, args transactionArgs) (common.Hash, error) {
	if account := api.wallet.unlocked[args.From]; account != nil {
		rest(ctx)
		account.sending.Lock()
		defer account.sending.Unlock()
	}
	tx, err := api.fillAndSign(ctx, args)
	if err != nil {
		return common.Hash{}, err
	}
	return api.submit(ctx, tx)
}

// Resend replaces the waiting transaction that args describe with one that has
// another price or more gas.
func (api *ethAPI) Resend(ctx context.Context, args transactionArgs, price *hexutil.Big, gas *hexutil.Uint64) (common.Hash, error) {
	if args.Nonce == nil {
		return common.Hash{}, errors.New("missing transaction nonce in transaction spec")
	}
	old, err := api.fillAndSign(ctx, args)
	if err != nil {
		return common.Hash{}, err
	}
	// Signatures are deterministic, so the same fields give the same hash.
	if api.backend.PendingTransaction(old.Hash()) == nil {
		return common.Hash{}, fmt.Errorf("transaction %v not found", old.Hash())
	}
	if !amount(price).IsZero() {
		args.GasPrice, args.FeeCap, args.TipCap = price, nil, nil
	}
	if valueOr(gas, 0) != 0 {
		args.Gas = gas
	}
	return api.SendTransaction(ctx, args)
}

// SignTransaction returns the encoded transaction alone, which is what viem,
// ethers and cast read. go-ethereum wraps it in an object.
func (api *ethAPI) SignTransaction(ctx context.Context, args transactionArgs) (hexutil.Bytes, error) {
	tx, err := api.fillAndSign(ctx, args)
	if err != nil {
		return nil, err
	}
	if err := checkFee(tx); err != nil {
		return nil, err
	}
	return tx.MarshalBinary()
}

func (api *ethAPI) fillAndSign(ctx context.Context, args transactionArgs) (*types.Transaction, error) {
	account := api.wallet.unlocked[args.From]
	if account == nil {
		return nil, accounts.ErrUnknownAccount
	}
	tx, err := api.fill(ctx, args)
	if err != nil {
		return nil, err
	}
	return types.SignTx(tx, types.LatestSigner(api.backend.Config()), account.key)
}

// Sign signs a message under the prefix of EIP-191.
func (api *ethAPI) Sign(address common.Address, message hexutil.Bytes) (hexutil.Bytes, error) {
	return api.wallet.signHash(address, accounts.TextHash(message))
}

// SignTypedData_v4 signs by EIP-712. Its name is the method's.
func (api *ethAPI) SignTypedData_v4(ctx context.Context, address common.Address, data typedData) (hexutil.Bytes, error) {
	if api.wallet.unlocked[address] == nil {
		return nil, accounts.ErrUnknownAccount // before the hashing, which can take long
	}
	hash, err := metered(ctx, api, CallTimeout, data.hash)
	if err != nil {
		return nil, err
	}
	return api.wallet.signHash(address, hash)
}

type personalAPI struct{ eth *ethAPI }

// Sign is eth_sign with the arguments the other way round, and a password that
// no account has. Wallets take a message that is not hexadecimal for text.
func (api personalAPI) Sign(message string, address common.Address, _ *string) (hexutil.Bytes, error) {
	decoded, err := hexutil.Decode(message)
	if err != nil {
		decoded = []byte(message)
	}
	return api.eth.Sign(address, decoded)
}
