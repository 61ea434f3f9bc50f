package node

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/statecache"
)

// A role is a name for a combination of parts, and this file is where it is
// taken apart. The rest of a node asks for a part, not for a role.
//
//	role       missing state comes from   builds
//	producer   an embedded go-ethereum    yes
//	provider   the same, an upstream,     no
//	           or a fork of one
//	shallow    peers, beyond its caches   on its cache, if it has a key
//	stateless  peers                      no

func (c *Config) checkRole() error {
	switch {
	case c.Role == protocol.Producer && c.ProducerKey == nil:
		return errors.New("a producer needs a key")
	case c.Role != protocol.Producer && c.Role != protocol.Shallow && c.ProducerKey != nil:
		return fmt.Errorf("a %s node has no use for a producer's key", c.Role)
	case c.ProducerKey != nil:
		if address := crypto.PubkeyToAddress(c.ProducerKey.PublicKey); !slices.Contains(c.Genesis.Producers, address) {
			return fmt.Errorf("the key is that of %s, which the genesis does not list as a producer", address)
		}
	}
	return nil
}

// buildsOnCache reports whether the node is a shallow producer.
func (c *Config) buildsOnCache() bool { return c.Role == protocol.Shallow && c.ProducerKey != nil }

// checkReal checks that someone picks the head, and that state comes from somewhere.
func (c *Config) checkReal() error {
	engine, upstream, provider := c.Real.JWTSecret != nil, len(c.Real.Upstreams) > 0, c.Role == protocol.Provider
	light, fork := len(c.Real.BeaconAPIs) > 0, c.Genesis.Fork != nil
	switch {
	case !light && c.Real.BeaconCheckpoint != (common.Hash{}):
		return errors.New("--beacon-checkpoint has no effect without --beacon-api")
	case fork && c.Role == protocol.Producer:
		return errors.New("the genesis is a fork's, whose state go-ethereum cannot have: give --role shallow with --producer-key")
	case fork && upstream && !provider:
		return errors.New("--upstream needs --role provider")
	case c.Genesis.IsDevnet():
		if engine || light || upstream && !fork || c.Real.FollowPeers {
			return errors.New("the genesis is a devnet's, whose longest chain wins: --upstream, --beacon-api, --jwt-secret and --follow-peers are for real networks")
		}
	case c.Role == protocol.Producer || c.ProducerKey != nil:
		return errors.New(`blocks can be produced only on a devnet, and the genesis has no "shallow" section`)
	case provider && !upstream:
		return errors.New("on a real network, a provider needs --upstream")
	case upstream && !provider:
		return errors.New("--upstream needs --role provider")
	case light && engine:
		return errors.New("give --beacon-api or --jwt-secret, not both: only one can pick the head")
	case light && c.Real.FollowPeers:
		return errors.New("give --beacon-api or --follow-peers, not both: only one can pick the head")
	case provider && c.Real.FollowPeers:
		return errors.New("--follow-peers is not for a provider: without a consensus client, it follows its upstream")
	case engine && c.Real.FollowPeers:
		return errors.New("give --jwt-secret or --follow-peers, not both: only one can pick the head")
	case !engine && !light && !upstream && !c.Real.FollowPeers:
		return errors.New(`nobody picks the head: give --beacon-api for a light client, --jwt-secret for a consensus client, or --follow-peers; a devnet's genesis would have a "shallow" section`)
	}
	return nil
}

// cache returns the settings of the role's caches.
func (c *Config) cache() statecache.Settings {
	settings := c.Genesis.Cache
	if c.Role == protocol.Stateless {
		settings.Capacity = 0
	}
	return settings
}

// hasAllState reports whether the role has all state: in go-ethereum, at an upstream, or in a fork of one.
func (c *Config) hasAllState() bool { return c.Role.Needs() == protocol.NoWitness }
