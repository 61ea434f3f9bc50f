package main

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"

	"github.com/ethereum/go-ethereum/common"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/node"
	"github.com/shallownode/shallownode/internal/node/genesis"
)

// portBesideUpstream is the default of --port where the upstream has the usual one.
const portBesideUpstream = "8645"

func hasDefaultPort(upstream string) bool {
	u, err := url.Parse(upstream)
	return err == nil && u.Port() == "8545" && (u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback())
}

// realNetworkFlags have go-ethereum's spellings as their aliases.
func realNetworkFlags() []cli.Flag {
	const category = "Real networks"
	return []cli.Flag{
		&cli.StringFlag{Name: "network", Category: category, Usage: "follow the public network `NAME`: mainnet, sepolia or hoodi"},
		&cli.StringSliceFlag{Name: "upstream", Category: category, Usage: "as a provider, get witnesses and state from the full nodes at these `URLS`, best first"},
		&cli.StringSliceFlag{Name: "beacon-api", Category: category, Usage: "have a light client pick the head, from the beacon nodes at these `URLS`, best first"},
		&cli.StringFlag{Name: "beacon-checkpoint", Category: category, DefaultText: "the stored one, or else the built-in one", Usage: "start the light client from the finalized beacon block with the root `HASH`"},
		&cli.BoolFlag{Name: "follow-peers", Category: category, Usage: "with no consensus client, take the choice of chain on trust from --peers", DisableDefaultText: true},
		&cli.StringFlag{Name: "jwt-secret", Aliases: []string{"authrpc.jwtsecret"}, Category: category, Usage: "serve the Engine API, with the secret in `FILE`, which is made if it is missing", TakesFile: true},
		&cli.StringFlag{Name: "authrpc-host", Aliases: []string{"authrpc.addr"}, Category: category, Value: "127.0.0.1", Usage: "serve the Engine API on `ADDRESS`"},
		&cli.UintFlag{Name: "authrpc-port", Aliases: []string{"authrpc.port"}, Category: category, Value: 8551, Usage: "serve the Engine API on `PORT`; 0 picks a free one"},
		&cli.StringSliceFlag{Name: "authrpc-hosts", Aliases: []string{"authrpc.vhosts"}, Category: category, Value: cli.NewStringSlice("localhost"), Usage: "answer a consensus client that uses these host `NAMES`, or an IP address"},
	}
}

func nodeGenesis(c *cli.Context) (*genesis.Genesis, error) {
	switch name, path := c.String("network"), c.String("genesis"); {
	case name != "" && path != "":
		return nil, errors.New("give --network or --genesis, not both")
	case c.IsSet("network"):
		return genesis.Named(name)
	default:
		return genesis.Load(path)
	}
}

// readRealNetworkFlags needs the config's log.
func readRealNetworkFlags(c *cli.Context, config *node.Config) (err error) {
	config.Real.Upstreams, config.Real.FollowPeers = c.StringSlice("upstream"), c.Bool("follow-peers")
	if config.Real.FollowPeers && !c.IsSet("peers") && !c.Bool("control") {
		return errors.New("--follow-peers needs --peers: it trusts those and no others")
	}
	config.Real.BeaconAPIs = c.StringSlice("beacon-api")
	if root, checkpoint := c.String("beacon-checkpoint"), &config.Real.BeaconCheckpoint; root != "" {
		if checkpoint.UnmarshalText([]byte(root)) != nil || *checkpoint == (common.Hash{}) {
			return errors.New("--beacon-checkpoint: want the root of a beacon block, as 0x and 64 hexadecimal digits")
		}
	}
	if !c.IsSet("port") && slices.ContainsFunc(config.Real.Upstreams, hasDefaultPort) {
		config.RPCAddress = net.JoinHostPort(c.String("host"), portBesideUpstream)
	}
	if !c.IsSet("jwt-secret") {
		for _, flag := range []string{"authrpc-host", "authrpc-port", "authrpc-hosts"} {
			if c.IsSet(flag) {
				return fmt.Errorf("--%s has no effect without --jwt-secret", flag)
			}
		}
		return nil
	}
	path, made := c.String("jwt-secret"), false
	if path == "" {
		return errors.New("--jwt-secret names no file")
	}
	if config.Real.JWTSecret, made, err = node.LoadJWTSecret(path); err != nil {
		return fmt.Errorf("--jwt-secret: %w", err)
	}
	if made {
		config.Log.Info("Made a secret; give the consensus client the same file", "path", path)
	}
	config.Real.EngineAddress = net.JoinHostPort(c.String("authrpc-host"), strconv.FormatUint(uint64(c.Uint("authrpc-port")), 10))
	config.Real.EngineHosts = c.StringSlice("authrpc-hosts")
	return nil
}
