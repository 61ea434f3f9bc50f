package devnet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/node/fork"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/upstream"
)

// ForkAccounts is the default size of a fork's load. Each account takes a call to fund.
const ForkAccounts = 50

// ForkConfig names the block of a live chain that a devnet goes on from.
type ForkConfig struct {
	// URL is the upstream's. A fork that is resumed may do without.
	URL string
	// Block is a number, or if negative a distance from the upstream's head. Nil is the head.
	Block *int64
	// Genesis names a file with the upstream's rules, or is empty if its chain id tells them.
	Genesis string
	// Replay makes the upstream's following blocks the load.
	Replay bool
}

// asFork gives the nodes and the load a fork's defaults. No go-ethereum can have a fork's
// state, so all producers are shallow ones, by whichever flag they were asked for.
func (c *Config) asFork() {
	given := c.Given
	if given("producers") || !given("shallow-producers") {
		c.ShallowProducers += c.Producers
	}
	if c.Producers = 0; !given("providers") {
		c.Providers = 1
	}
	if !given("tps") {
		c.TPS = 0
	}
	if !given("accounts") {
		c.Accounts = ForkAccounts
	}
	c.Given = func(flag string) bool {
		return flag != "producers" && given(flag) || flag == "shallow-producers" && given("producers")
	}
}

func (c *Config) checkForkFlags(isFork bool) error {
	switch {
	case c.Fork.Block != nil && !isFork:
		return errors.New("--fork-block-number needs --fork-url")
	case c.Fork.Genesis != "" && !isFork:
		return errors.New("--fork-genesis needs --fork-url")
	case c.Fork.Replay && c.Fork.URL == "":
		return errors.New("--fork-replay needs --fork-url")
	}
	return nil
}

// newFork returns the genesis of a fork. To learn its root, it makes the first provider's state.
func (c *Config) newFork(ctx context.Context, client *upstream.Client, dir *datadir, wallet []keys.Key, users genesis.Overlay) (*genesis.Genesis, error) {
	rules, err := c.upstreamRules(ctx, client)
	if err != nil {
		return nil, err
	}
	parent, err := c.forkedBlock(ctx, client)
	if err != nil {
		return nil, err
	}
	g, err := genesis.ForkOf(rules, parent, c.fundsOfFork(wallet).Under(users))
	if err != nil {
		return nil, fmt.Errorf("cannot fork: %w", err)
	}
	g.Producers, g.BlockTime, g.Cache = c.producers(), c.BlockTime, c.Cache
	if c.Fork.Replay {
		if c.Given("chain-id") && c.ChainID != g.Fork.ChainID {
			return nil, fmt.Errorf("--chain-id is %d, and --fork-replay needs the upstream's, %d", c.ChainID, g.Fork.ChainID)
		}
		c.ChainID = g.Fork.ChainID
	}
	if err := c.setRules(g); err != nil {
		return nil, err
	}
	if err := g.Check(); err != nil {
		return nil, fmt.Errorf("cannot fork block %d: %w", parent.Number, err)
	}
	state, err := fork.Open(ctx, fork.Config{Dir: dir.node(providerKind.name(0)), Genesis: g, Upstream: client, Notice: func(text string) { slog.Warn("The fork " + text) }})
	if err != nil {
		return nil, err
	}
	return g, state.Close()
}

func (c *Config) upstreamRules(ctx context.Context, client *upstream.Client) (*params.ChainConfig, error) {
	id, err := client.ChainID(ctx)
	if err != nil {
		return nil, fmt.Errorf("--fork-url: %w", err)
	}
	if c.Fork.Genesis == "" {
		rules, err := network.Rules(strconv.FormatUint(id, 10))
		if err != nil {
			return nil, fmt.Errorf("the upstream is on chain %d, whose rules are not known: give its genesis file as --fork-genesis", id)
		}
		return rules, nil
	}
	g, err := network.ReadGenesis(c.Fork.Genesis)
	if err != nil {
		return nil, fmt.Errorf("--fork-genesis: %w", err)
	}
	if theirs := g.Config.ChainID; !theirs.IsUint64() || theirs.Uint64() != id {
		return nil, fmt.Errorf("--fork-genesis: %s is of chain %v, and the upstream is on chain %d", c.Fork.Genesis, theirs, id)
	}
	return g.Config, nil
}

func (c *Config) forkedBlock(ctx context.Context, client *upstream.Client) (*types.Header, error) {
	number := rpc.LatestBlockNumber
	if block := c.Fork.Block; block != nil {
		if number = rpc.BlockNumber(*block); number < 0 {
			head, err := client.Head(ctx)
			if err != nil {
				return nil, fmt.Errorf("--fork-url: %w", err)
			}
			if number += rpc.BlockNumber(head); number < 0 {
				return nil, fmt.Errorf("--fork-block-number is %d, and the upstream's head is block %d", *block, head)
			}
		}
	}
	header, err := client.HeaderByNumber(ctx, number)
	if err != nil && number >= 0 {
		return nil, fmt.Errorf("cannot fork block %d: %w", number, err)
	}
	return header, err
}

// fundsOfFork funds the wallet, and only with a load its accounts and the token. They keep
// their nonces, and lose any code: on a public network, strangers have delegated the
// accounts of a public mnemonic to contracts that take what they are sent.
func (c *Config) fundsOfFork(wallet []keys.Key) genesis.Overlay {
	lean := *c
	if c.TPS == 0 {
		lean.Accounts = 0
	}
	overlay := make(genesis.Overlay)
	for address, account := range lean.funded(wallet) {
		if address != token.Address {
			overlay[address] = genesis.Change{Balance: changeTo(account).Balance, Code: new(hexutil.Bytes)}
		} else if c.TPS > 0 {
			overlay[address] = changeTo(account)
		}
	}
	return overlay
}

// keepFork is keep for the flags of a fork.
func (c *Config) keepFork(g *genesis.Genesis) error {
	switch id := g.Ethereum.Config.ChainID; {
	case g.Fork == nil && c.Fork.URL != "":
		return errors.New("  --fork-url is given, but it is no fork")
	case g.Fork == nil:
		return nil
	case c.Fork.Replay && c.Fork.URL != "" && id.Uint64() != g.Fork.ChainID:
		return fmt.Errorf("  --fork-replay needs the upstream's chain id, %d, but it was %d", g.Fork.ChainID, id)
	}
	if block, was := c.Fork.Block, g.Fork.Parent.Number.Int64(); block != nil && *block >= 0 && *block != was {
		return fmt.Errorf("  --fork-block-number is %d, but was %d", *block, was)
	}
	return nil
}

func (c *Config) forkWarnings(fork *genesis.Fork) (warnings []string) {
	if fork != nil && fork.ChainID == c.ChainID {
		warnings = append(warnings, "the chain id is the upstream's. What is signed for this fork is valid there too, though no node sends it there.")
	}
	if fork != nil && c.Fork.URL == "" {
		warnings = append(warnings, "without --fork-url, the fork has only the state that it has read before.")
	}
	return warnings
}
