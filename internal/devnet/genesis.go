package devnet

import (
	"errors"
	"fmt"
	"io/fs"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	walletAccounts = 10
	// funds is what every account starts with, in ether and in tokens of 18 decimals.
	funds = 10_000
)

var tokenAddress = common.HexToAddress("0x0000000000000000000000000000000000002020")

// settleGenesis writes the datadir's genesis file, or adopts the one that is there.
func (c *Config) settleGenesis(dir *datadir, wallet []keys.Key) (g *genesis.Genesis, resumed bool, err error) {
	g, err = genesis.Load(dir.genesis())
	if err == nil {
		return g, true, c.resume(dir, g)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return nil, false, err
	}
	if dir.count(protocol.Producer) > 0 {
		return nil, false, fmt.Errorf("%s holds nodes but no genesis.json: restore it, or choose another --datadir", dir.path)
	}
	if g, err = c.newGenesis(wallet); err != nil {
		return nil, false, err
	}
	return g, false, g.Save(dir.genesis())
}

func (c *Config) newGenesis(wallet []keys.Key) (*genesis.Genesis, error) {
	amount := new(big.Int).Mul(big.NewInt(funds), big.NewInt(params.Ether))
	alloc, tokens := make(types.GenesisAlloc), make(map[common.Address]*big.Int)
	fund := func(key keys.Key) { alloc[key.Address], tokens[key.Address] = types.Account{Balance: amount}, amount }
	for _, key := range wallet {
		fund(key)
	}
	for i := range c.Accounts {
		fund(keys.Load(i))
	}
	alloc[tokenAddress] = workload.TokenAccount(tokens)
	producers := make([]common.Address, c.Producers)
	for i := range producers {
		producers[i] = keys.Producer(i).Address
	}
	return genesis.New(producers, c.BlockTime, c.Cache, alloc)
}

// resume makes c describe the network that dir holds.
func (c *Config) resume(dir *datadir, g *genesis.Genesis) error {
	accounts := len(g.Ethereum.Alloc[tokenAddress].Storage) - walletAccounts
	for i, producer := range g.Producers {
		if producer != keys.Producer(i).Address || accounts < 1 {
			return fmt.Errorf("%s was not written by a devnet, which lacks its keys: choose another --datadir", dir.genesis())
		}
	}
	err := errors.Join(
		keep(c, "producers", &c.Producers, len(g.Producers)),
		keep(c, "accounts", &c.Accounts, accounts),
		keep(c, "block-time", &c.BlockTime, g.BlockTime),
		keep(c, "cache", &c.Cache.Capacity, g.Cache.Capacity),
		keep(c, "policy", &c.Cache.Policy, g.Cache.Policy),
		keep(c, "code-cache", &c.Cache.CodeBytes, g.Cache.CodeBytes),
		keep(c, "recent-blocks", &c.Cache.RecentBlocks, g.Cache.RecentBlocks),
	)
	if err != nil {
		return fmt.Errorf("%s holds another network: leave these flags out to resume it, or choose another --datadir\n%w", dir.path, err)
	}
	// The genesis does not list these nodes, so they may come and go. A network
	// that never got as far as starting its nodes has none to go by.
	if dir.count(protocol.Producer) > 0 {
		if !c.Given("shallow") {
			c.Shallow = dir.count(protocol.Shallow)
		}
		if !c.Given("stateless") {
			c.Stateless = dir.count(protocol.Stateless)
		}
	}
	return c.check()
}

// keep sets a setting to the value that the genesis fixes, unless a flag contradicts it.
func keep[T comparable](c *Config, flag string, setting *T, fixed T) error {
	if c.Given(flag) && *setting != fixed {
		return fmt.Errorf("  --%s is %v, but was %v", flag, *setting, fixed)
	}
	*setting = fixed
	return nil
}
