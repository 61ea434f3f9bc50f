package main

import (
	"crypto/ecdsa"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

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

// lightHeadAge is the default of --max-head-age with a light client.
const lightHeadAge = 2 * time.Minute

func nodeCommand() *cli.Command {
	const network, serving = "Network", "Serving peers"
	blockCache := blockcache.DefaultSettings()
	return &cli.Command{
		Name:  "node",
		Usage: "run one node of a network",
		Description: `A devnet's genesis file names the producers, the block time and the cache settings.
A cache flag overrides the file; peers whose settings differ are refused.
The node logs its enode URL, for others' --peers, and shallow_status returns it.
Every flag can also come from a variable: --p2p-port from SHALLOWNODE_P2P_PORT.

Example, beside a running "shallownode devnet --datadir net":
  shallownode node --genesis net/genesis.json --datadir extra --port 8600 --peers enode://...

On a public network, from ordinary endpoints; or from a provider, behind a consensus client:
  shallownode node --network mainnet --upstream https://rpc.example --beacon-api https://beacon.example
  shallownode node --network mainnet --peers enode://... --jwt-secret jwt.hex`,
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "genesis", Usage: "read the network's genesis from `FILE`", TakesFile: true},
			&cli.StringFlag{Name: "datadir", DefaultText: "with --network, " + filepath.Join("~", dataFolder(), "NETWORK", "ROLE"), Usage: "keep the node's data in `DIR`", TakesFile: true},
			&cli.StringFlag{Name: "role", Value: string(protocol.Shallow), DefaultText: "shallow, or provider with --upstream", Usage: "run as `ROLE`: producer, provider, shallow or stateless"},
			&cli.StringFlag{Name: "producer-key", Usage: "as a producer or a shallow node, make blocks with the hexadecimal private key in `FILE`", TakesFile: true},
			&cli.IntFlag{Name: "retain", Value: chain.DefaultRetain, Usage: "keep the caches of `N` blocks behind the head"},
			&cli.Uint64Flag{Name: "history", Value: node.DefaultHistory, Usage: "keep at least `N` blocks on disk; 0 keeps all, as a producer does"},
			&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log from `LEVEL` up: debug, info, warn or error"},
			&cli.StringFlag{Name: "log-format", Value: "text", Usage: "log in `FORMAT`: text or json"},
			&cli.StringFlag{Name: "max-head-age", Value: "0", DefaultText: lightHeadAge.String() + " with a light client, else 0", Usage: "fail reads of the latest block, and /health, while it is older than `DURATION`; 0 is no limit"},
			&cli.BoolFlag{Name: "control", Usage: "take orders on standard input and report on standard output, as devnet's nodes do", DisableDefaultText: true},

			&cli.StringSliceFlag{Name: "peers", Category: network, Usage: "stay connected to these enode `URLS`, separated by commas"},
			&cli.StringFlag{Name: "p2p-host", Category: network, Value: "127.0.0.1", Usage: "listen for peers on `ADDRESS`"},
			&cli.UintFlag{Name: "p2p-port", Category: network, Value: 30303, DefaultText: "30303 if it is free", Usage: "listen for peers on `PORT`; 0 picks a free one"},
			&cli.StringFlag{Name: "max-witness", Category: network, Value: "64MiB", Usage: "take a witness whole up to `SIZE`, unpacked; a larger one is fetched in parts"},
			&cli.StringFlag{Name: "host", Category: network, Value: "127.0.0.1", Usage: "serve JSON-RPC, /metrics and /health on `ADDRESS`"},
			&cli.UintFlag{Name: "port", Category: network, Value: 8545, DefaultText: "8545, or " + portBesideUpstream + " if that is the upstream's", Usage: "serve JSON-RPC, /metrics and /health on `PORT`; 0 picks a free one"},
			&cli.StringSliceFlag{Name: "rpc-cors", Category: network, Usage: "let web pages of these `ORIGINS` use JSON-RPC"},
			&cli.StringSliceFlag{Name: "rpc-hosts", Category: network, Value: cli.NewStringSlice("localhost"), Usage: "answer requests made to these host `NAMES`, as well as to IP addresses"},
			&cli.BoolFlag{Name: "rpc-allow-unprotected-txs", Category: network, Usage: "on a devnet, take transactions that name no chain id", DisableDefaultText: true},
			// A devnet gives its nodes these.
			&cli.StringFlag{Name: "unlock", Hidden: true},
			&cli.BoolFlag{Name: "await-peers", Hidden: true},
			&cli.Uint64Flag{Name: "link-bandwidth", Hidden: true},
			&cli.StringFlag{Name: "link-latency", Value: "0", Hidden: true},

			&cli.StringFlag{Name: "serve-policy", Category: serving, Value: string(blockCache.Policy), Usage: "evict served blocks by `POLICY`: mds, tcs, bss, ios, popularity or lru"},
			&cli.IntFlag{Name: "serve-slots", Category: serving, Value: blockCache.Slots, Usage: "keep `N` served blocks, with their witnesses, in memory"},
		}, realNetworkFlags(), cacheFlags()),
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
	config.AwaitPeers = len(peers) > 0 || c.Bool("await-peers")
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
	// A bad variable is reported in the format that the others ask for.
	variables, badVariables := readVariables(c)
	log, err := openLog(c)
	if err := errors.Join(badVariables, err); err != nil {
		return config, err
	}
	defer func() {
		if err != nil && variables != nil { // the fault may not be on the command line
			err = fmt.Errorf("%w (set in the environment: %s)", err, strings.Join(variables, ", "))
		}
	}()
	if !c.IsSet("network") {
		if !c.IsSet("genesis") {
			return config, usageError(c, errors.New("node needs --genesis or --network"), true)
		}
		if err := require("datadir")(c); err != nil {
			return config, err
		}
	}
	address := func(host, port string) string {
		return net.JoinHostPort(c.String(host), strconv.FormatUint(uint64(c.Uint(port)), 10))
	}
	config = node.Config{
		Role:       protocol.Role(c.String("role")),
		Retain:     c.Int("retain"),
		History:    c.Uint64("history"),
		BlockCache: blockcache.DefaultSettings(),
		P2PAddress: address("p2p-host", "p2p-port"),
		RPCAddress: address("host", "port"),
		RPCOrigins: c.StringSlice("rpc-cors"),
		RPCHosts:   c.StringSlice("rpc-hosts"),
		Version:    c.App.Name + "/" + version(),
		Log:        log,
	}
	if c.IsSet("upstream") && !c.IsSet("role") {
		config.Role = protocol.Provider
	}
	if err := config.Role.Check(); err != nil {
		return config, fmt.Errorf("--role: %w", err)
	}
	config.BlockCache.Policy, config.BlockCache.Slots = blockcache.Policy(c.String("serve-policy")), c.Int("serve-slots")
	if err := config.BlockCache.Check(); err != nil {
		return config, fmt.Errorf("--serve-policy or --serve-slots: %w", err)
	}
	if config.MaxWitness, err = sizeFlag(c, "max-witness"); err != nil {
		return config, err
	}
	if config.MaxWitness < 1 || config.MaxWitness > protocol.MaxWitnessLimit {
		return config, fmt.Errorf("--max-witness: %s is not between 1 byte and 1GiB", c.String("max-witness"))
	}
	config.Link.Bandwidth = c.Uint64("link-bandwidth")
	if config.Link.Latency, err = durationFlag(c, "link-latency"); err != nil {
		return config, err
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
	if config.MaxHeadAge, err = maxHeadAge(c, len(config.Real.BeaconAPIs) > 0); err != nil {
		return config, err
	}
	if config.Datadir, err = nodeDatadir(c, config.Role); err != nil {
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

func maxHeadAge(c *cli.Context, lightClient bool) (time.Duration, error) {
	if lightClient && !c.IsSet("max-head-age") {
		return lightHeadAge, nil
	}
	age, err := durationFlag(c, "max-head-age")
	if age < 0 {
		return 0, fmt.Errorf("--max-head-age: %v is negative; 0 is no limit", age)
	}
	return age, err
}

// nodeDatadir has a default for each network and role. A directory is bound to both,
// and a provider and its follower may share a machine.
func nodeDatadir(c *cli.Context, role protocol.Role) (string, error) {
	if c.IsSet("datadir") {
		return c.String("datadir"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("give --datadir, since there is no home directory: %w", err)
	}
	return filepath.Join(home, dataFolder(), strings.ToLower(c.String("network")), string(role)), nil
}

// dataFolder is within the home directory, beside go-ethereum's.
func dataFolder() string {
	switch runtime.GOOS {
	case "darwin":
		return "Library/Shallownode"
	case "windows":
		return `AppData\Local\Shallownode`
	}
	return ".shallownode"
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
