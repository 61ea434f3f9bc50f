// Package devnet runs a network of nodes on this machine, each in a process of
// its own, under load, and watches it, disturbs it and checks that it agrees.
package devnet

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/statecache"
)

const (
	maxNodes    = 64
	maxAccounts = 500_000
	maxTPS      = 100_000
	// maxChainID is EIP-2294's bound, below which a signature's v fits 64 bits.
	maxChainID = math.MaxUint64/2 - 36
	// chaosBlocks is the length of a chaos run that is given none.
	chaosBlocks = 150
)

// Config describes a devnet. Its errors name the flags of the devnet command.
type Config struct {
	Producers, ShallowProducers, Providers, Shallow, Stateless int

	Links Links

	BlockTime time.Duration
	Cache     statecache.Settings
	Retain    int
	// History is the number of blocks that shallow and stateless nodes keep; 0 keeps all.
	History uint64

	// Fork is zero unless the network goes on from an upstream's block.
	Fork ForkConfig
	// Hardfork is the rules; empty for the usual ones, or for those of a fork's block.
	Hardfork genesis.Hardfork

	ChainID  uint64
	Mnemonic string
	// Alloc names a file of further accounts for the genesis, or is empty.
	Alloc string

	// Accounts and TPS size the load.
	Accounts int
	TPS      float64
	// Seed decides the load and the faults.
	Seed  uint64
	Chaos bool
	// Blocks is the height at which producers stop; 0 sets none. One that is not above a
	// fork's first block counts from there.
	Blocks uint64

	// Port is that of the first node. The other nodes and the dashboard get those
	// that follow. With 0, all get free ones.
	Port int
	// Host is the address on which the nodes serve JSON-RPC. The dashboard and
	// the peers' ports stay on loopback.
	Host string
	// RPCHosts are host names that JSON-RPC answers to, besides Host and localhost.
	RPCHosts []string
	// RPCOrigins are the origins of the web pages that may use the nodes' JSON-RPC.
	RPCOrigins []string
	// Datadir is where the network is kept; if empty, nothing is.
	Datadir string
	// Given reports whether the user gave a flag. A network that is resumed
	// keeps its own values of the others.
	Given func(flag string) bool
	// Executable is the shallownode program, whose node command the devnet runs.
	Executable string
}

// DefaultConfig returns a network of three producers, two shallow nodes and a stateless one.
func DefaultConfig() Config {
	return Config{
		Producers: 3, Shallow: 2, Stateless: 1,
		BlockTime: 2 * time.Second,
		Cache:     statecache.DefaultSettings(),
		Retain:    chain.DefaultRetain,
		Accounts:  3000, TPS: 50, Seed: 1,
		ChainID: genesis.ChainID, Mnemonic: keys.Mnemonic,
		Host: loopback, Port: 8545,
	}
}

// kind is a kind of node, and the start of such nodes' names. It is the node's
// role, except that a shallow producer's role is shallow.
type kind string

const (
	producerKind        = kind(protocol.Producer)
	shallowProducerKind = kind("shallow-producer")
	providerKind        = kind(protocol.Provider)
	shallowKind         = kind(protocol.Shallow)
	statelessKind       = kind(protocol.Stateless)
)

// nodeKinds is the order of a network's nodes. Those that produce come first.
var nodeKinds = []kind{producerKind, shallowProducerKind, providerKind, shallowKind, statelessKind}

func (k kind) role() protocol.Role {
	if k == shallowProducerKind {
		return protocol.Shallow
	}
	return protocol.Role(k)
}

func (k kind) produces() bool { return k == producerKind || k == shallowProducerKind }

func (k kind) hasState() bool { return k == producerKind || k == providerKind }

func (k kind) name(i int) string { return fmt.Sprintf("%s-%d", k, i) }

func (c *Config) counts() map[kind]int {
	return map[kind]int{
		producerKind: c.Producers, shallowProducerKind: c.ShallowProducers, providerKind: c.Providers,
		shallowKind: c.Shallow, statelessKind: c.Stateless,
	}
}

func (c *Config) allProducers() int { return c.Producers + c.ShallowProducers }

func (c *Config) nodes() int { return c.allProducers() + c.Providers + c.Shallow + c.Stateless }

func (c *Config) check() error {
	for _, r := range []struct {
		flag               string
		value, least, most int
	}{
		{"producers", c.Producers, 0, maxNodes},
		{"shallow-producers", c.ShallowProducers, 0, maxNodes},
		{"providers", c.Providers, 0, maxNodes},
		{"shallow", c.Shallow, 0, maxNodes},
		{"stateless", c.Stateless, 0, maxNodes},
		{"accounts", c.Accounts, 1, maxAccounts},
		{"port", c.Port, 0, math.MaxUint16 - c.nodes()},
	} {
		if r.value < r.least || r.value > r.most {
			return fmt.Errorf("--%s is %d: want %d to %d", r.flag, r.value, r.least, r.most)
		}
	}
	switch {
	case c.Fork.Replay && c.Fork.URL != "" && c.TPS > 0:
		return errors.New("give --fork-replay or --tps, not both: each is a load")
	case c.allProducers() == 0:
		return errors.New("--producers is 0: want 1 or more, unless there are --shallow-producers")
	case c.Producers+c.Providers == 0:
		return errors.New("--producers and --providers are both 0: shallow producers need a node that has the full state")
	case c.nodes() > maxNodes:
		return fmt.Errorf("--producers, --shallow-producers, --providers, --shallow and --stateless add up to %d nodes: want at most %d", c.nodes(), maxNodes)
	case c.ChainID < 1 || c.ChainID > maxChainID:
		return fmt.Errorf("--chain-id is %d: want 1 to %d", c.ChainID, uint64(maxChainID))
	case c.Host == "":
		return errors.New("--host is empty: want an address such as 127.0.0.1, or 0.0.0.0 for all")
	case c.Retain < 1:
		return fmt.Errorf("--retain is %d: want 1 or more", c.Retain)
	case !(c.TPS >= 0 && c.TPS <= maxTPS):
		return fmt.Errorf("--tps is %v: want 0 to %d", c.TPS, maxTPS)
	case c.BlockTime < genesis.MinBlockTime || c.BlockTime > genesis.MaxBlockTime || c.BlockTime%time.Millisecond != 0:
		return fmt.Errorf("--block-time is %v: want whole milliseconds from %v to %v", c.BlockTime, genesis.MinBlockTime, genesis.MaxBlockTime)
	}
	return errors.Join(c.Links.check(c.nodes()), c.Cache.Check())
}
