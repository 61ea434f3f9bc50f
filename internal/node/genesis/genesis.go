// Package genesis describes a network. A real network, which a consensus client
// drives, has a name or go-ethereum's own genesis file. A devnet's file has one
// more section, "shallow", for what its nodes must agree on.
package genesis

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// ChainID is the chain id that New gives a network. Wallets know it from
	// other development chains.
	ChainID = 31337
	// GasLimit is the block gas limit that New gives a network.
	GasLimit = 60_000_000

	// MinBlockTime is the shortest slot.
	MinBlockTime = 10 * time.Millisecond
	// MaxBlockTime is the longest slot.
	MaxBlockTime = time.Hour
	// MaxProducers is the most producers that a network may list.
	MaxProducers = 256

	maxTimestamp = 1 << 33 // in the year 2242; a timestamp in milliseconds is far above it
	maxExtraData = 4096
)

// Genesis is all that the nodes of one network share.
type Genesis struct {
	// Ethereum is the part that go-ethereum reads.
	Ethereum *core.Genesis
	// Fork is nil unless the network is a devnet that goes on from an upstream's block.
	Fork *Fork
	// Producers are the addresses whose keys may sign a devnet's blocks.
	Producers []common.Address
	// BlockTime is the length of a devnet's slot, in whole milliseconds.
	BlockTime time.Duration
	// Cache decides what a block's cache holds.
	Cache statecache.Settings
}

// New returns the genesis of a network that starts now under Osaka rules, with
// the system contracts and the accounts of alloc.
func New(producers []common.Address, blockTime time.Duration, cache statecache.Settings, alloc types.GenesisAlloc) (*Genesis, error) {
	accounts := core.SystemContractAllocs()
	maps.Copy(accounts, alloc)
	g := &Genesis{
		Ethereum: &core.Genesis{
			Config:     osaka(),
			Timestamp:  uint64(time.Now().Unix()),
			GasLimit:   GasLimit,
			BaseFee:    big.NewInt(params.InitialBaseFee),
			Difficulty: new(big.Int),
			Alloc:      accounts,
		},
		Producers: producers,
		BlockTime: blockTime,
		Cache:     cache,
	}
	return g, g.checkAsDevnet()
}

// Named returns the genesis of a public network, with every fork that go-ethereum
// schedules for it and the default cache.
func Named(name string) (*Genesis, error) {
	ethereum, err := network.Genesis(name)
	if err != nil {
		return nil, err
	}
	return &Genesis{Ethereum: ethereum, Cache: statecache.DefaultSettings()}, nil
}

func osaka() *params.ChainConfig {
	block, timestamp := new(big.Int), new(uint64)
	return &params.ChainConfig{
		ChainID:                 big.NewInt(ChainID),
		HomesteadBlock:          block,
		EIP150Block:             block,
		EIP155Block:             block,
		EIP158Block:             block,
		EIP170Block:             block,
		ByzantiumBlock:          block,
		ConstantinopleBlock:     block,
		PetersburgBlock:         block,
		IstanbulBlock:           block,
		MuirGlacierBlock:        block,
		BerlinBlock:             block,
		LondonBlock:             block,
		ArrowGlacierBlock:       block,
		GrayGlacierBlock:        block,
		TerminalTotalDifficulty: new(big.Int),
		ShanghaiTime:            timestamp,
		CancunTime:              timestamp,
		PragueTime:              timestamp,
		OsakaTime:               timestamp,
		BlobScheduleConfig: &params.BlobScheduleConfig{
			Cancun: params.DefaultCancunBlobConfig,
			Prague: params.DefaultPragueBlobConfig,
		},
	}
}

// Check returns an error that names the first thing that no network can run with.
func (g *Genesis) Check() error {
	if g.IsDevnet() {
		return g.checkAsDevnet()
	}
	return cmp.Or(g.checkRules(), g.Cache.Check())
}

// IsDevnet reports whether the network has slots and producers of its own.
func (g *Genesis) IsDevnet() bool { return len(g.Producers) > 0 || g.BlockTime != 0 }

func (g *Genesis) checkAsDevnet() error {
	if err := g.checkRules(); err != nil {
		return err
	}
	if err := g.checkFirstBlock(); err != nil {
		return err
	}
	if len(g.Producers) == 0 || len(g.Producers) > MaxProducers {
		return fmt.Errorf("%d producers: want 1 to %d", len(g.Producers), MaxProducers)
	}
	for i, producer := range g.Producers {
		if slices.Contains(g.Producers[:i], producer) {
			return fmt.Errorf("producer %s is listed twice", producer)
		}
	}
	if g.BlockTime < MinBlockTime || g.BlockTime > MaxBlockTime || g.BlockTime%time.Millisecond != 0 {
		return fmt.Errorf("the block time is %s: want whole milliseconds from %s to %s", g.BlockTime, MinBlockTime, MaxBlockTime)
	}
	return g.Cache.Check()
}

func (g *Genesis) checkFirstBlock() error {
	eth, config := g.Ethereum, g.Ethereum.Config
	switch {
	case config.BogotaTime != nil:
		return errors.New("config schedules a fork after Amsterdam, for which producers cannot build blocks")
	case config.AmsterdamTime != nil && *config.AmsterdamTime > eth.Timestamp:
		return errors.New("config.amsterdamTime must not be later than the timestamp: a devnet's rules do not change")
	case eth.Difficulty.Sign() != 0 || g.Fork == nil && config.TerminalTotalDifficulty.Sign() != 0:
		return errors.New("difficulty and config.terminalTotalDifficulty must be 0: the network starts after the merge")
	case g.Fork != nil:
		return g.Fork.check(eth)
	case !config.IsOsaka(common.Big0, eth.Timestamp):
		return errors.New("config.osakaTime must not be later than the timestamp: Osaka rules apply from block 0")
	}
	// Every block calls these, and is invalid if they have no code.
	called := []common.Address{params.WithdrawalQueueAddress, params.ConsolidationQueueAddress}
	if config.AmsterdamTime != nil {
		called = append(called, params.BuilderDepositAddress, params.BuilderExitAddress)
	}
	for _, address := range called {
		if len(eth.Alloc[address].Code) == 0 {
			return fmt.Errorf("alloc lacks the system contract at %s, without which no block can be made: `shallownode devnet --datadir DIR` writes a genesis that has it", address)
		}
	}
	return nil
}

func (g *Genesis) checkRules() error {
	eth, config := g.Ethereum, g.Ethereum.Config
	leastGas := params.MinGasLimit // mainnet began with it
	if g.IsDevnet() {
		leastGas = params.TxGas
	}
	switch {
	case config == nil || config.ChainID == nil || config.ChainID.Sign() <= 0:
		return errors.New("config.chainId is missing or not positive")
	case eth.Number != 0 && g.Fork == nil:
		return fmt.Errorf("the block number is %d: want 0", eth.Number)
	case eth.Timestamp > maxTimestamp:
		return fmt.Errorf("the timestamp is %d: want seconds since 1970", eth.Timestamp)
	case eth.GasLimit < leastGas || eth.GasLimit > params.MaxGasLimit:
		return fmt.Errorf("gasLimit is %d: want %d to %d", eth.GasLimit, leastGas, params.MaxGasLimit)
	case eth.BaseFee != nil && eth.BaseFee.Sign() < 0:
		return errors.New("baseFeePerGas is negative")
	case len(eth.ExtraData) > maxExtraData:
		return fmt.Errorf("extraData has %d bytes: want at most %d", len(eth.ExtraData), maxExtraData)
	case config.TerminalTotalDifficulty == nil:
		return errors.New("config.terminalTotalDifficulty is missing: only proof-of-stake networks can be followed")
	case config.PBTTime != nil:
		return network.ErrBinaryTrie
	}
	for address, account := range eth.Alloc {
		if account.Balance != nil && (account.Balance.Sign() < 0 || account.Balance.BitLen() > 256) {
			return fmt.Errorf("the balance of %s is out of range", address)
		}
	}
	return config.CheckConfigForkOrder()
}
