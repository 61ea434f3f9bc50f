package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/devnet"
	"github.com/shallownode/shallownode/internal/devnet/dashboard"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

func devnetCommand() *cli.Command {
	const network, links, state, fork, load = "Network", "Links between nodes", "Genesis", "Forking a live chain", "Load and faults"
	defaults := devnet.DefaultConfig()
	return &cli.Command{
		Name:  "devnet",
		Usage: "run a network of producers, shallow and stateless nodes on this machine",
		Description: `Starts each node as a process of its own on loopback, with funded accounts, a
built-in load and a dashboard.

Examples:
  shallownode devnet
  shallownode devnet --tps 0 --datadir ./net
  shallownode devnet --fork-url https://rpc.example --fork-block-number 24628607
  shallownode devnet --producers 0 --shallow-producers 3 --providers 1
  shallownode devnet --bandwidth 1Mbit --latency 100ms --tps 10
  shallownode devnet --block-time 300ms --blocks 200 --json
  shallownode devnet --block-time 300ms --chaos --seed 7`,
		Flags: append([]cli.Flag{
			&cli.IntFlag{Name: "producers", Category: network, Value: defaults.Producers, Usage: "run `N` producers that have the full state; on a fork, shallow ones"},
			&cli.IntFlag{Name: "shallow-producers", Category: network, Usage: "run `N` producers that have a cache and no state database"},
			&cli.IntFlag{Name: "providers", Category: network, Usage: "run `N` nodes that serve the full state and produce nothing"},
			&cli.IntFlag{Name: "shallow", Category: network, Value: defaults.Shallow, Usage: "run `N` shallow nodes"},
			&cli.IntFlag{Name: "stateless", Category: network, Value: defaults.Stateless, Usage: "run `N` stateless nodes"},
			&cli.StringFlag{Name: "block-time", Category: network, Value: defaults.BlockTime.String(), Usage: "cut time into slots of `DURATION`, such as 300ms; a bare number is seconds"},
			&cli.IntFlag{Name: "port", Category: network, Value: defaults.Port, Usage: "serve the first node on `PORT`, the others and the dashboard on the next ones; 0 picks free ports"},
			&cli.StringFlag{Name: "host", Category: network, Value: defaults.Host, Usage: "serve JSON-RPC on `ADDRESS`; the dashboard stays on loopback"},
			&cli.StringSliceFlag{Name: "rpc-hosts", Category: network, Usage: "answer requests made to these host `NAMES`, as well as to localhost and IP addresses"},
			&cli.Uint64Flag{Name: "history", Category: network, DefaultText: "all", Usage: "have shallow and stateless nodes keep `N` blocks on disk"},
			&cli.StringFlag{Name: "bandwidth", Category: links, Value: "0", DefaultText: "no limit", Usage: "let each node send `RATE` to its peers, and receive as much, such as 10Mbit"},
			&cli.StringFlag{Name: "latency", Category: links, Value: "0", DefaultText: "none", Usage: "delay each message between peers by `DURATION`, such as 50ms"},
			&cli.IntFlag{Name: "degree", Category: links, DefaultText: "all others", Usage: "give each node `N` peers, so that blocks take several hops"},
			&cli.Uint64Flag{Name: "chain-id", Category: state, Value: defaults.ChainID, Usage: "give the chain this `ID`"},
			&cli.StringFlag{Name: "mnemonic", Category: state, Value: defaults.Mnemonic, DefaultText: "anvil's and Hardhat's", Usage: "fund and unlock the first ten accounts of `PHRASE`"},
			&cli.StringFlag{Name: "alloc", Category: state, TakesFile: true, Usage: "add the accounts of `FILE`, go-ethereum's alloc or genesis, or anvil's state dump; on a fork, lay them over the state"},
			&cli.StringFlag{Name: "hardfork", Category: state, DefaultText: "osaka, or those of a fork's block", Usage: "run under the `RULES` osaka or amsterdam"},
			&cli.StringFlag{Name: "fork-url", Aliases: []string{"f", "rpc-url"}, Category: fork, Usage: "go on from the chain at `URL`, and fetch its state as it is needed"},
			&cli.Int64Flag{Name: "fork-block-number", Category: fork, DefaultText: "the upstream's head", Usage: "go on from block `N`; a negative one counts back from the head"},
			&cli.StringFlag{Name: "fork-genesis", Category: fork, TakesFile: true, Usage: "take the upstream's rules from the genesis `FILE`, if it is not mainnet, Sepolia or Hoodi"},
			&cli.BoolFlag{Name: "fork-replay", Category: fork, DisableDefaultText: true, Usage: "make the upstream's following blocks the load, under its chain id"},
			&cli.StringSliceFlag{Name: "rpc-cors", Category: network, Usage: "let web pages of these `ORIGINS` use JSON-RPC"},
			&cli.IntFlag{Name: "retain", Category: cacheCategory, Value: defaults.Retain, Usage: "keep the caches of `N` blocks behind the head"},
			&cli.IntFlag{Name: "accounts", Category: load, Value: defaults.Accounts, DefaultText: fmt.Sprint(defaults.Accounts, ", or ", devnet.ForkAccounts, " on a fork"), Usage: "spread the load over `N` accounts"},
			&cli.Float64Flag{Name: "tps", Category: load, Value: defaults.TPS, DefaultText: fmt.Sprint(defaults.TPS, ", or 0 on a fork"), Usage: "send `N` transactions a second; 0 for no load"},
			&cli.Uint64Flag{Name: "seed", Category: load, Value: defaults.Seed, Usage: "draw the load and the faults from `SEED`"},
			&cli.BoolFlag{Name: "chaos", Category: load, DisableDefaultText: true, Usage: "kill, partition and delay nodes, then check that nothing was lost; ends after --blocks, or 150"},
			&cli.StringFlag{Name: "datadir", TakesFile: true, Usage: "keep the network in `DIR`, and resume the one that is there"},
			&cli.Uint64Flag{Name: "blocks", DefaultText: "run until Ctrl-C", Usage: "stop at height `N`, or N blocks into a fork that begins above it; print a summary, and fail unless all nodes agree"},
			jsonFlag(),
		}, cacheFlags()...),
		Action: runDevnetSpooled,
	}
}

func devnetConfig(c *cli.Context) (devnet.Config, error) {
	blockTime, err := durationFlag(c, "block-time")
	if err != nil {
		return devnet.Config{}, err
	}
	cache, err := cacheSettings(c)
	if err != nil {
		return devnet.Config{}, err
	}
	fork, err := forkConfig(c)
	if err != nil {
		return devnet.Config{}, err
	}
	links, err := linksConfig(c)
	if err != nil {
		return devnet.Config{}, err
	}
	self, err := os.Executable()
	return devnet.Config{
		Links:            links,
		Fork:             fork,
		Hardfork:         genesis.Hardfork(strings.ToLower(c.String("hardfork"))),
		Producers:        c.Int("producers"),
		ShallowProducers: c.Int("shallow-producers"),
		Providers:        c.Int("providers"),
		Shallow:          c.Int("shallow"),
		Stateless:        c.Int("stateless"),
		BlockTime:        blockTime,
		Cache:            cache,
		Retain:           c.Int("retain"),
		History:          c.Uint64("history"),
		ChainID:          c.Uint64("chain-id"),
		Mnemonic:         c.String("mnemonic"),
		Alloc:            c.String("alloc"),
		Host:             c.String("host"),
		RPCHosts:         c.StringSlice("rpc-hosts"),
		Accounts:         c.Int("accounts"),
		TPS:              c.Float64("tps"),
		Seed:             c.Uint64("seed"),
		Chaos:            c.Bool("chaos"),
		Blocks:           c.Uint64("blocks"),
		Port:             c.Int("port"),
		RPCOrigins:       c.StringSlice("rpc-cors"),
		Datadir:          c.String("datadir"),
		Given:            c.IsSet,
		Executable:       self,
	}, err
}

func linksConfig(c *cli.Context) (links devnet.Links, err error) {
	links.Degree = c.Int("degree")
	if links.Bandwidth, err = rateFlag(c, "bandwidth"); err != nil {
		return links, err
	}
	links.Latency, err = durationFlag(c, "latency")
	return links, err
}

// blockInURL is anvil's other way to name the block. It also matches the names of blocks
// that are refused, which would else be dialled as hosts.
var blockInURL = regexp.MustCompile(`^(.*)@(-?\d*|0x[[:xdigit:]]+|latest|safe|finalized|earliest|pending)$`)

func forkConfig(c *cli.Context) (devnet.ForkConfig, error) {
	fork := devnet.ForkConfig{URL: c.String("fork-url"), Genesis: c.String("fork-genesis"), Replay: c.Bool("fork-replay")}
	if c.IsSet("fork-block-number") {
		fork.Block = new(c.Int64("fork-block-number"))
	}
	if parts := blockInURL.FindStringSubmatch(fork.URL); parts != nil {
		block, err := strconv.ParseInt(parts[2], 10, 64)
		if err != nil {
			return fork, fmt.Errorf("--fork-url ends in @%s: want a block's number in decimal", parts[2])
		}
		if fork.Block != nil && *fork.Block != block {
			return fork, fmt.Errorf("--fork-block-number is %d, and --fork-url names block %d", *fork.Block, block)
		}
		fork.URL, fork.Block = parts[1], &block
	}
	if c.IsSet("fork-url") && fork.URL == "" {
		return fork, errors.New("--fork-url is empty")
	}
	return fork, nil
}

// runDevnetSpooled runs a devnet that never waits long for its output to be read.
func runDevnetSpooled(c *cli.Context) error {
	_, mayBlock := c.App.ErrWriter.(*os.File)
	stdout, stderr := devnet.NewSpool(c.App.Writer), devnet.NewSpool(c.App.ErrWriter)
	screen := stdout
	if c.Bool("json") {
		screen = stderr
	}
	c.App.Writer = stdout
	err := runDevnet(c, screen)
	stdout.Flush()
	if err != nil && mayBlock {
		// Left to main, the message could wait for a reader for ever.
		if c.Err() != nil && errors.Is(err, context.Canceled) {
			err = errors.New("interrupted")
		}
		fmt.Fprintf(stderr, "%s: %v\n", c.App.Name, err)
		err = cli.Exit("", 1)
	}
	stderr.Flush()
	return err
}

func runDevnet(c *cli.Context, screen *devnet.Spool) (err error) {
	config, err := devnetConfig(c)
	if err != nil {
		return err
	}
	bounded := config.Blocks > 0 || config.Chaos
	network, err := devnet.Start(c.Context, config)
	if err != nil {
		if c.Err() != nil && !bounded {
			return nil // Ctrl-C came before the first screen
		}
		return err
	}
	defer func() { err = errors.Join(err, network.Close()) }()

	ctx, done := context.WithCancel(c.Context)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return dashboard.Serve(ctx, network.Dashboard(), network) })
	summary, err := network.Run(ctx, screen)
	done()
	if err := errors.Join(group.Wait(), err); err != nil {
		return err
	}

	switch {
	case bounded && c.Bool("json"):
		return errors.Join(printJSON(c, summary), summary.Err())
	case bounded:
		return errors.Join(summary.WriteText(c.App.Writer), summary.Err())
	case c.Bool("json"):
		if summary, err = network.Finish(context.WithoutCancel(c.Context)); err != nil {
			return err
		}
		return printJSON(c, summary)
	}
	return nil
}
