package main

import (
	"crypto/ecdsa"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/node"
	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/statecache"
)

func nodeCommand() *cli.Command {
	const network, serving = "Network", "Serving peers"
	blockCache := blockcache.DefaultSettings()
	return &cli.Command{
		Name:  "node",
		Usage: "run one node of a network",
		Description: `A devnet's genesis file names the producers, the block time and the cache settings.
A cache flag overrides the file; peers whose settings differ are refused.
The node logs its enode URL, for others' --peers, and shallow_status returns it.

Example, beside a running "shallownode devnet --datadir net":
  shallownode node --genesis net/genesis.json --datadir extra --port 8600 --peers enode://...

On a public network, beside a full node, and elsewhere behind a consensus client:
  shallownode node --network hoodi --role provider --upstream http://localhost:8545 --datadir p
  shallownode node --network hoodi --peers enode://... --jwt-secret jwt.hex --datadir s`,
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "genesis", Usage: "read the network's genesis from `FILE`", TakesFile: true},
			&cli.StringFlag{Name: "datadir", Usage: "keep the node's data in `DIR`", TakesFile: true},
			&cli.StringFlag{Name: "role", Value: string(protocol.Shallow), Usage: "run as `ROLE`: producer, provider, shallow or stateless"},
			&cli.StringFlag{Name: "producer-key", Usage: "as a producer or a shallow node, make blocks with the hexadecimal private key in `FILE`", TakesFile: true},
			&cli.IntFlag{Name: "retain", Value: chain.DefaultRetain, Usage: "keep the caches of `N` blocks behind the head"},
			&cli.Uint64Flag{Name: "history", Value: node.DefaultHistory, Usage: "keep at least `N` blocks on disk; 0 keeps all, as a producer does"},
			&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log from `LEVEL` up: debug, info, warn or error"},
			&cli.BoolFlag{Name: "control", Usage: "take orders on standard input and report on standard output, as devnet's nodes do", DisableDefaultText: true},

			&cli.StringSliceFlag{Name: "peers", Category: network, Usage: "stay connected to these enode `URLS`, separated by commas"},
			&cli.StringFlag{Name: "p2p-host", Category: network, Value: "127.0.0.1", Usage: "listen for peers on `ADDRESS`"},
			&cli.UintFlag{Name: "p2p-port", Category: network, Value: 30303, DefaultText: "30303 if it is free", Usage: "listen for peers on `PORT`; 0 picks a free one"},
			&cli.StringFlag{Name: "max-witness", Category: network, Value: "64MiB", Usage: "take a witness whole up to `SIZE`, unpacked; a larger one is fetched in parts"},
			&cli.StringFlag{Name: "host", Category: network, Value: "127.0.0.1", Usage: "serve JSON-RPC and /metrics on `ADDRESS`"},
			&cli.UintFlag{Name: "port", Category: network, Value: 8545, DefaultText: "8545, or " + portBesideUpstream + " if that is the upstream's", Usage: "serve JSON-RPC and /metrics on `PORT`; 0 picks a free one"},
			&cli.StringSliceFlag{Name: "rpc-cors", Category: network, Usage: "let web pages of these `ORIGINS` use JSON-RPC"},
			&cli.StringSliceFlag{Name: "rpc-hosts", Category: network, Value: cli.NewStringSlice("localhost"), Usage: "answer requests made to these host `NAMES`, as well as to IP addresses"},
			&cli.BoolFlag{Name: "rpc-allow-unprotected-txs", Category: network, Usage: "on a devnet, take transactions that name no chain id", DisableDefaultText: true},
			&cli.StringFlag{Name: "unlock", Hidden: true},

			&cli.StringFlag{Name: "serve-policy", Category: serving, Value: string(blockCache.Policy), Usage: "evict served blocks by `POLICY`: mds, tcs, bss, ios, popularity or lru"},
			&cli.IntFlag{Name: "serve-slots", Category: serving, Value: blockCache.Slots, Usage: "keep `N` served blocks, with their witnesses, in memory"},
		}, realNetworkFlags(), cacheFlags()),
		Before: func(c *cli.Context) error {
			if c.IsSet("network") {
				return require("datadir")(c)
			}
			return require("genesis", "datadir")(c)
		},
		Action: runNode,
	}
}

func runNode(c *cli.Context) error {
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	peers, err := peerURLs(c)
	if err != nil {
		return err
	}
	geth.SetLog(config.Log)
	if !config.Genesis.IsDevnet() {
		gcpace.OnRealNetwork()
	}
	if c.Bool("control") {
		return namePortFlag(node.RunControlled(c.Context, config, c.App.Reader, c.App.Writer))
	}
	n, err := node.Start(c.Context, config)
	if errors.Is(err, node.ErrP2PAddress) && !c.IsSet("p2p-port") {
		config.P2PAddress = net.JoinHostPort(c.String("p2p-host"), "0")
		n, err = node.Start(c.Context, config)
	}
	if err != nil {
		return namePortFlag(err)
	}
	n.Obey(control.Orders{Peers: peers})
	return n.Wait()
}

func nodeConfig(c *cli.Context) (config node.Config, err error) {
	var level slog.Level
	if level.UnmarshalText([]byte(c.String("log-level"))) != nil {
		return config, fmt.Errorf("--log-level: %q is not debug, info, warn or error", c.String("log-level"))
	}
	address := func(host, port string) string {
		return net.JoinHostPort(c.String(host), strconv.FormatUint(uint64(c.Uint(port)), 10))
	}
	config = node.Config{
		Role:       protocol.Role(c.String("role")),
		Datadir:    c.String("datadir"),
		Retain:     c.Int("retain"),
		History:    c.Uint64("history"),
		BlockCache: blockcache.DefaultSettings(),
		P2PAddress: address("p2p-host", "p2p-port"),
		RPCAddress: address("host", "port"),
		RPCOrigins: c.StringSlice("rpc-cors"),
		RPCHosts:   c.StringSlice("rpc-hosts"),
		Version:    c.App.Name + "/" + version(),
		Log:        slog.New(slog.NewTextHandler(c.App.ErrWriter, &slog.HandlerOptions{Level: level})),
	}
	config.BlockCache.Policy, config.BlockCache.Slots = blockcache.Policy(c.String("serve-policy")), c.Int("serve-slots")
	if config.MaxWitness, err = sizeFlag(c, "max-witness"); err != nil {
		return config, err
	}
	if config.MaxWitness < 1 || config.MaxWitness > protocol.MaxWitnessLimit {
		return config, fmt.Errorf("--max-witness: %s is not between 1 byte and 1GiB", c.String("max-witness"))
	}
	if config.RPCWallet, err = nodeWallet(c); err != nil {
		return config, err
	}
	if config.Genesis, err = nodeGenesis(c); err != nil {
		return config, err
	}
	if err := readRealNetworkFlags(c, &config); err != nil {
		return config, err
	}
	if err := overrideCache(c, &config.Genesis.Cache); err != nil {
		return config, err
	}
	switch path := c.String("producer-key"); {
	case path != "":
		if config.ProducerKey, err = readKey(path); err != nil {
			return config, fmt.Errorf("--producer-key: %w", err)
		}
	case config.Role == protocol.Producer:
		return config, errors.New("a producer needs --producer-key")
	}
	return config, nil
}

func readKey(path string) (*ecdsa.PrivateKey, error) {
	text, err := stream.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, err := crypto.HexToECDSA(strings.TrimPrefix(strings.TrimSpace(string(text)), "0x"))
	if err != nil {
		return nil, fmt.Errorf("%s does not hold a private key of 64 hexadecimal digits", path)
	}
	return key, nil
}

// overrideCache applies those cache flags that were given.
func overrideCache(c *cli.Context, settings *statecache.Settings) error {
	flags, err := cacheSettings(c)
	if c.IsSet("cache") {
		settings.Capacity = flags.Capacity
	}
	if c.IsSet("policy") {
		settings.Policy = flags.Policy
	}
	if c.IsSet("code-cache") {
		settings.CodeBytes = flags.CodeBytes
	}
	if c.IsSet("recent-blocks") {
		settings.RecentBlocks = flags.RecentBlocks
	}
	return err
}

func peerURLs(c *cli.Context) (peers []*enode.Node, err error) {
	for _, url := range c.StringSlice("peers") {
		if url == "" {
			continue
		}
		peer, err := enode.Parse(enode.ValidSchemes, url)
		if err != nil && !strings.HasPrefix(url, "enode://") {
			err = errors.New("a node logs its own, and gives it in shallow_status")
		} else if err == nil && peer.TCP() == 0 {
			err = errors.New("it has no port")
		}
		if err != nil {
			return nil, fmt.Errorf("--peers: %q is not of the form enode://KEY@HOST:PORT: %w", url, err)
		}
		peers = append(peers, peer)
	}
	if len(peers) > 0 && c.Bool("control") {
		return nil, errors.New("--peers has no effect with --control: the orders name the peers")
	}
	return peers, nil
}

func namePortFlag(err error) error {
	switch {
	case errors.Is(err, node.ErrRPCAddress):
		return fmt.Errorf("%w; choose another --port or --host", err)
	case errors.Is(err, node.ErrP2PAddress):
		return fmt.Errorf("%w; choose another --p2p-port or --p2p-host", err)
	case errors.Is(err, node.ErrEngineAddress):
		return fmt.Errorf("%w; choose another --authrpc-port or --authrpc-host", err)
	}
	return err
}
