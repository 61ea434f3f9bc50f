package genesis

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/forkid"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/statecache"
)

const forkSchedule = "fork schedule"

// Term is one thing that the nodes of a network agree on.
type Term struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Terms identify a network. Peers exchange them and a data directory records
// them, so neither names nor the form of values may change.
type Terms []Term

// Terms returns the network's terms. block is g.Block(), which is slow
// to compute.
func (g *Genesis) Terms(block *types.Block) Terms {
	var producers []byte
	for _, producer := range slices.SortedFunc(slices.Values(g.Producers), common.Address.Cmp) {
		producers = append(producers, producer[:]...)
	}
	recentBlocks := 0
	if g.Cache.Policy == statecache.Recent {
		recentBlocks = g.Cache.RecentBlocks
	}
	terms := Terms{
		{"genesis block", block.Hash().Hex()},
		{"chain id", g.Ethereum.Config.ChainID.String()},
		{forkSchedule, fmt.Sprintf("%#x", forkid.NewID(g.Ethereum.Config, block, math.MaxUint64, math.MaxUint64).Hash)},
		{"producer list", crypto.Keccak256Hash(producers).Hex()},
		{"block time", fmt.Sprintf("%dms", g.BlockTime.Milliseconds())},
		{"cache policy", string(g.Cache.Policy)},
		{"cache capacity", strconv.Itoa(g.Cache.Capacity)},
		{"code cache size", strconv.Itoa(g.Cache.CodeBytes)},
		{"recent blocks", strconv.Itoa(recentBlocks)},
	}
	if g.Fork != nil {
		terms = append(terms, Term{"start", strconv.FormatUint(g.Fork.Start, 10)})
	}
	return terms
}

// Lasting returns those of a network's terms that a data directory is bound to.
// On a real network it must outlive a release that schedules another fork.
func (g *Genesis) Lasting(terms Terms) Terms {
	return slices.DeleteFunc(slices.Clone(terms), func(t Term) bool { return t.Name == forkSchedule && !g.IsDevnet() })
}

// Compare returns an error that names each of our terms that theirs differ in.
func (ours Terms) Compare(theirs Terms) error {
	var differences []string
	for _, term := range ours {
		value := "missing"
		if i := slices.IndexFunc(theirs, func(t Term) bool { return t.Name == term.Name }); i >= 0 {
			value = theirs[i].Value
		}
		if value != term.Value {
			differences = append(differences, fmt.Sprintf("its %s is %.66s, ours is %s", term.Name, value, term.Value))
		}
	}
	if differences == nil {
		return nil
	}
	return errors.New(strings.Join(differences, "; "))
}
