// Package devnet runs a network of nodes on this machine, each in a process of
// its own, under load, and watches it, disturbs it and checks that it agrees.
package devnet

import (
	"fmt"
	"math"
	"time"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/statecache"
)

const (
	maxNodes    = 64
	maxAccounts = 500_000
	maxTPS      = 100_000
	// chaosBlocks is the length of a chaos run that is given none.
	chaosBlocks = 150
)

// Config describes a devnet. Its errors name the flags of the devnet command.
type Config struct {
	Producers, Shallow, Stateless int

	BlockTime time.Duration
	Cache     statecache.Settings
	Retain    int

	// Accounts and TPS size the load.
	Accounts int
	TPS      float64
	// Seed decides the load and the faults.
	Seed  uint64
	Chaos bool
	// Blocks is the height at which producers stop; 0 sets none.
	Blocks uint64

	// Port is that of the first node. The other nodes and the dashboard get those
	// that follow. With 0, all get free ones.
	Port int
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
		Port: 8545,
	}
}

func (c *Config) nodes() int { return c.Producers + c.Shallow + c.Stateless }

func (c *Config) check() error {
	for _, r := range []struct {
		flag               string
		value, least, most int
	}{
		{"producers", c.Producers, 1, maxNodes},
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
	case c.nodes() > maxNodes:
		return fmt.Errorf("--producers, --shallow and --stateless add up to %d nodes: want at most %d", c.nodes(), maxNodes)
	case c.Retain < 1:
		return fmt.Errorf("--retain is %d: want 1 or more", c.Retain)
	case !(c.TPS >= 0 && c.TPS <= maxTPS):
		return fmt.Errorf("--tps is %v: want 0 to %d", c.TPS, maxTPS)
	case c.BlockTime < genesis.MinBlockTime || c.BlockTime > genesis.MaxBlockTime || c.BlockTime%time.Millisecond != 0:
		return fmt.Errorf("--block-time is %v: want whole milliseconds from %v to %v", c.BlockTime, genesis.MinBlockTime, genesis.MaxBlockTime)
	}
	return c.Cache.Check()
}

func nodeName(role protocol.Role, i int) string { return fmt.Sprintf("%s-%d", role, i) }
