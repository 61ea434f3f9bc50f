package devnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/big"
	"sort"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

// funds is what every account starts with, in ether and in tokens of 18 decimals.
const funds = 10_000

// settleGenesis writes the datadir's genesis file, or adopts the one that is there.
func (n *Network) settleGenesis(ctx context.Context) error {
	c, dir := &n.config, n.dir
	alloc, err := c.readAlloc()
	if err != nil {
		return err
	}
	n.genesis, err = genesis.Load(dir.genesis())
	switch n.resumed = err == nil; {
	case n.resumed:
		err = c.resume(dir, n.genesis, alloc)
	case !errors.Is(err, fs.ErrNotExist):
	case dir.hasRun():
		err = fmt.Errorf("%s holds nodes but no genesis.json: restore it, or choose another --datadir", dir.path)
	default:
		err = c.checkForkFlags(c.Fork.URL != "")
	}
	if err != nil {
		return err
	}
	if n.wallet, err = c.openWallet(dir, n.resumed); err != nil {
		return err
	}
	switch {
	case n.resumed:
	case c.Fork.URL != "":
		n.genesis, err = c.newFork(ctx, n.upstream, dir, n.wallet, alloc)
	default:
		n.genesis, err = c.newGenesis(n.wallet, alloc)
	}
	if err != nil {
		return err
	}
	if err := c.saveProducerKeys(dir); err != nil || n.resumed {
		return err
	}
	return n.genesis.Save(dir.genesis())
}

// saveProducerKeys also records which of the genesis's producers are shallow: the last ones.
func (c *Config) saveProducerKeys(dir *datadir) error {
	for i := range c.allProducers() {
		name := producerKind.name(i)
		if i >= c.Producers {
			name = shallowProducerKind.name(i - c.Producers)
		}
		if err := crypto.SaveECDSA(dir.key(name), keys.Producer(i).Private); err != nil {
			return err
		}
	}
	return nil
}

// funded returns the accounts of the wallet and the load, and their token.
func (c *Config) funded(wallet []keys.Key) types.GenesisAlloc {
	amount := new(big.Int).Mul(big.NewInt(funds), big.NewInt(params.Ether))
	alloc, tokens := make(types.GenesisAlloc), make(map[common.Address]*big.Int)
	fund := func(key keys.Key) { alloc[key.Address], tokens[key.Address] = types.Account{Balance: amount}, amount }
	for _, key := range wallet {
		fund(key)
	}
	for i := range c.Accounts {
		fund(keys.Load(i))
	}
	alloc[token.Address] = token.Account(tokens)
	return alloc
}

func (c *Config) producers() []common.Address {
	producers := make([]common.Address, c.allProducers())
	for i := range producers {
		producers[i] = keys.Producer(i).Address
	}
	return producers
}

// newGenesis funds the wallet and the load. The user's accounts come last, and so prevail.
func (c *Config) newGenesis(wallet []keys.Key, overlay genesis.Overlay) (*genesis.Genesis, error) {
	users, err := wholeAccounts(overlay)
	if err != nil {
		return nil, fmt.Errorf("--alloc: %s: %w", c.Alloc, err)
	}
	alloc := c.funded(wallet)
	maps.Copy(alloc, users)
	g, err := genesis.New(c.producers(), c.BlockTime, c.Cache, alloc)
	if err == nil {
		if err := c.setRules(g); err != nil {
			return nil, err
		}
		err = g.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("--alloc: %s: %w", c.Alloc, err) // all else has been checked
	}
	return g, nil
}

func (c *Config) setRules(g *genesis.Genesis) error {
	g.Ethereum.Config.ChainID = new(big.Int).SetUint64(c.ChainID)
	if err := g.Activate(cmp.Or(c.Hardfork, g.Hardfork())); err != nil {
		return fmt.Errorf("--hardfork is %.40q: %w", c.Hardfork, err)
	}
	return nil
}

// resume makes c describe the network that dir holds.
func (c *Config) resume(dir *datadir, g *genesis.Genesis, alloc genesis.Overlay) error {
	tokens := g.Ethereum.Alloc[token.Address].Storage
	if g.Fork != nil {
		c.asFork()
		tokens = g.Fork.Overlay[token.Address].Storage
	}
	accounts := sort.Search(maxAccounts, func(i int) bool { return !token.Holds(tokens, keys.Load(i).Address) })
	for i, producer := range g.Producers {
		if producer != keys.Producer(i).Address || accounts < 1 && g.Fork == nil {
			return fmt.Errorf("%s was not written by a devnet, which lacks its keys: choose another --datadir", dir.genesis())
		}
	}
	shallowProducers := min(dir.count(shallowProducerKind), len(g.Producers))
	err := errors.Join(
		keep(c, "producers", &c.Producers, len(g.Producers)-shallowProducers),
		keep(c, "shallow-producers", &c.ShallowProducers, shallowProducers),
		c.keepLoad(accounts),
		c.keepFork(g),
		keep(c, "hardfork", &c.Hardfork, g.Hardfork()),
		keep(c, "chain-id", &c.ChainID, g.Ethereum.Config.ChainID.Uint64()),
		keep(c, "block-time", &c.BlockTime, g.BlockTime),
		keep(c, "cache", &c.Cache.Capacity, g.Cache.Capacity),
		keep(c, "policy", &c.Cache.Policy, g.Cache.Policy),
		keep(c, "code-cache", &c.Cache.CodeBytes, g.Cache.CodeBytes),
		keep(c, "recent-blocks", &c.Cache.RecentBlocks, g.Cache.RecentBlocks),
		keepAlloc(g, alloc),
	)
	if err != nil {
		return fmt.Errorf("%s holds another network: leave these flags out to resume it, or choose another --datadir\n%w", dir.path, err)
	}
	// The genesis does not list these nodes, so they may come and go. A network
	// that never got as far as starting its nodes has none to go by.
	if dir.hasRun() {
		if !c.Given("providers") {
			c.Providers = dir.count(providerKind)
		}
		if !c.Given("shallow") {
			c.Shallow = dir.count(shallowKind)
		}
		if !c.Given("stateless") {
			c.Stateless = dir.count(statelessKind)
		}
	}
	return cmp.Or(c.checkForkFlags(g.Fork != nil), c.check())
}

// keepLoad is keep for the load's accounts, of which a fork may have none.
func (c *Config) keepLoad(accounts int) error {
	if accounts > 0 {
		return keep(c, "accounts", &c.Accounts, accounts)
	}
	if c.TPS > 0 {
		return errors.New("  --tps is given, but the fork was made without it, and has no accounts for a load")
	}
	return nil
}

// keep sets a setting to the value that the genesis fixes, unless a flag contradicts it.
func keep[T comparable](c *Config, flag string, setting *T, fixed T) error {
	if c.Given(flag) && *setting != fixed {
		return fmt.Errorf("  --%s is %v, but was %v", flag, *setting, fixed)
	}
	*setting = fixed
	return nil
}
