package gen

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"fmt"
	"math/big"
	"os"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb/leveldb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/statecache"
)

// ChainSettings describe a chain under Osaka rules.
type ChainSettings struct {
	Seed         uint64 `json:"seed"`
	Blocks       int    `json:"blocks"`
	Transactions int    `json:"transactions"` // in each block
	// Accounts is the number of funded accounts in the genesis. Senders and
	// recipients are drawn from them by a Zipf distribution with the Exponent.
	Accounts int     `json:"accounts"`
	Exponent float64 `json:"exponent"`
	// Tokens is the number of token contracts in the genesis. Each account
	// starts with a balance in one of them.
	Tokens int `json:"tokens"`
}

// DefaultChain returns the settings of a chain that takes seconds to make.
func DefaultChain() ChainSettings {
	return ChainSettings{Seed: 1, Blocks: 100, Transactions: 100, Accounts: 10_000, Exponent: 1, Tokens: 4}
}

// Check returns an error that names the first setting that is out of range.
func (s ChainSettings) Check() error {
	return cmp.Or(
		within("blocks", s.Blocks, 1, 10_000_000),
		within("transactions", s.Transactions, 0, 10_000),
		within("accounts", s.Accounts, 1, 500_000),
		within("exponent", s.Exponent, 0, 100),
		within("tokens", s.Tokens, 1, 10_000),
	)
}

// Chain makes the chain that s describes with go-ethereum, passes each block
// to emit, and returns the genesis. The state lives in a temporary folder.
func Chain(ctx context.Context, s ChainSettings, emit func(*types.Block) error) (*core.Genesis, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	users, err := newUsers(ctx, s)
	if err != nil {
		return nil, err
	}
	network, err := genesis.New([]common.Address{coinbase}, time.Second, statecache.DefaultSettings(), users.alloc())
	if err != nil {
		return nil, err
	}
	spec := network.Ethereum
	spec.Timestamp = 0
	// No block passes the gas target, so the base fee never outgrows the fee cap.
	spec.GasLimit = max(spec.GasLimit, params.DefaultElasticityMultiplier*maxGas*uint64(s.Transactions))

	dir, err := os.MkdirTemp("", "shallownode-gen-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	store, err := leveldb.New(dir, 128, 64, "", false)
	if err != nil {
		return nil, err
	}
	db := rawdb.NewDatabase(store)
	defer db.Close()
	tries := triedb.NewDatabase(db, triedb.HashDefaults)
	defer tries.Close()
	head, err := spec.Commit(db, tries, nil)
	if err != nil {
		return nil, err
	}

	engine := beacon.New(ethash.NewFaker())
	for range s.Blocks {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		blocks, _ := core.GenerateChain(spec.Config, head, engine, db, 1, func(_ int, block *core.BlockGen) {
			block.SetCoinbase(coinbase)
			for range s.Transactions {
				block.AddTx(users.next().sign(block))
			}
		})
		head = blocks[0]
		if err := emit(head); err != nil {
			return nil, err
		}
	}
	return spec, nil
}

var coinbase = common.HexToAddress("0xc014ba5e")

type account struct {
	key     *ecdsa.PrivateKey
	address common.Address
}

// newAccount derives a key that anyone else can derive too.
func newAccount(name string) (account, error) {
	key, err := crypto.ToECDSA(crypto.Keccak256([]byte("shallownode gen " + name)))
	if err != nil {
		return account{}, fmt.Errorf("deriving the key of account %s: %w", name, err)
	}
	return account{key, crypto.PubkeyToAddress(key.PublicKey)}, nil
}

// alloc returns the accounts as they are before the first transaction.
func (u *users) alloc() types.GenesisAlloc {
	funds := new(big.Int).Mul(big.NewInt(1e9), big.NewInt(params.Ether))
	alloc := types.GenesisAlloc{u.sweeper.address: {Balance: funds}}
	for _, a := range u.accounts {
		alloc[a.address] = types.Account{Balance: funds}
	}
	for _, t := range u.tokens {
		balances := make(map[common.Address]*big.Int, len(t.balances))
		for holder, balance := range t.balances {
			balances[holder] = big.NewInt(balance)
		}
		alloc[t.address] = workload.TokenAccount(balances)
	}
	return alloc
}
