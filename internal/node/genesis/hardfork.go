package genesis

import (
	"fmt"
	"math/big"
	"reflect"
	"strings"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// Hardfork names a set of Ethereum's rules, in lower case as anvil does.
type Hardfork string

// The rules that a devnet can be given. A fork may have earlier ones.
const (
	Osaka     Hardfork = "osaka"
	Amsterdam Hardfork = "amsterdam"
)

// Hardfork returns the rules that a devnet runs under.
func (g *Genesis) Hardfork() Hardfork {
	config := g.Ethereum.Config
	if config.OsakaTime != nil && config.AmsterdamTime == nil {
		return Osaka // also after those that change only the number of blobs
	}
	return Hardfork(strings.ToLower(config.LatestFork(g.Ethereum.Timestamp).String()))
}

// Activate has a devnet run under some rules from its first block on.
func (g *Genesis) Activate(rules Hardfork) error {
	switch now := g.Hardfork(); {
	case rules == now:
	case rules == Amsterdam && now == Osaka:
		g.Ethereum.Config.AmsterdamTime = new(g.Ethereum.Timestamp)
		if g.Fork != nil {
			g.Fork.Overlay = amsterdamContracts().Under(g.Fork.Overlay)
		}
	case g.Fork != nil:
		return fmt.Errorf("block %d is under %s rules, and a fork can only go from %s to %s", g.Fork.Parent.Number, now, Osaka, Amsterdam)
	default:
		return fmt.Errorf("want %s or %s", Osaka, Amsterdam)
	}
	return nil
}

// rulesOf returns a copy of a chain's config without the forks that come after a block.
func rulesOf(config *params.ChainConfig, block *types.Header) *params.ChainConfig {
	rules := *config
	for field, value := range reflect.ValueOf(&rules).Elem().Fields() {
		switch at := value.Interface().(type) {
		case *big.Int:
			if at != nil && strings.HasSuffix(field.Name, "Block") && at.Cmp(block.Number) > 0 {
				value.SetZero()
			}
		case *uint64:
			if at != nil && *at > block.Time {
				value.SetZero()
			}
		}
	}
	return &rules
}
