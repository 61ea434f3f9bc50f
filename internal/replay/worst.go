package replay

import (
	"fmt"
	"math"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/report"
)

// DefaultGasLimit is mainnet's from Osaka on.
const DefaultGasLimit = 60_000_000

// maxGasLimit keeps the worst block's bytes far from overflowing.
const maxGasLimit = 1_000_000_000_000

// WorstBlock is a model of the blocks that spend all their gas on reading cold state.
// Their author picks keys that no cache holds, so it gives the stateless witness.
type WorstBlock struct {
	GasLimit uint64      `json:"gas_limit"`
	TrieKeys uint64      `json:"trie_keys"` // in the trie that is read
	Cases    []WorstCase `json:"cases"`
}

// WorstCase is a block that reads one kind of thing, under the prices of one fork.
type WorstCase struct {
	Rules            string `json:"rules"`
	Reads            string `json:"reads"`
	Count            int64  `json:"count"`
	WitnessBytes     int64  `json:"witness_bytes"`
	WitnessNodeBytes int64  `json:"witness_node_bytes"`
	WitnessCodeBytes int64  `json:"witness_code_bytes"`
}

// The leaves deep in a large trie: of an account, and of a slot with a value of 32 bytes.
const accountLeafBytes, slotLeafBytes = 110, 67

var coldReads = []struct {
	rules, reads string
	gas          uint64
	leaf, code   int64 // bytes
}{
	{"Osaka", "code", params.ColdAccountAccessCostEIP2929, accountLeafBytes, params.MaxCodeSize},
	{"Osaka", "accounts", params.ColdAccountAccessCostEIP2929, accountLeafBytes, 0},
	{"Osaka", "slots", params.ColdSloadCostEIP2929, slotLeafBytes, 0},
	{"Amsterdam", "code", params.ColdAccountAccessAmsterdam, accountLeafBytes, params.MaxCodeSizeAmsterdam},
	{"Amsterdam", "accounts", params.ColdAccountAccessAmsterdam, accountLeafBytes, 0},
	{"Amsterdam", "slots", params.ColdStorageAccessAmsterdam, slotLeafBytes, 0},
}

func worstBlock(gasLimit, trieKeys uint64) *WorstBlock {
	w := &WorstBlock{GasLimit: min(gasLimit, maxGasLimit), TrieKeys: trieKeys}
	for _, read := range coldReads {
		count := int64(min(w.GasLimit/read.gas, trieKeys))
		nodes, code := branchBytes(float64(count), float64(trieKeys))+count*read.leaf, count*read.code
		w.Cases = append(w.Cases, WorstCase{read.rules, read.reads, count, nodes + code, nodes, code})
	}
	return w
}

// branchBytes returns the expected size of the branches in the proofs of some of a
// trie's keys, which are random. At each depth a key's path has a branch if another key
// shares it so far. The branch has that key's child, and any of the 15 others that
// a key falls under.
func branchBytes(proven, keys float64) int64 {
	const emptyBranch = 20
	atLeastOne := func(mean float64) float64 { return -math.Expm1(-mean) } // of a Poisson count
	var total float64
	for paths := 1.0; keys/paths > 1e-6; paths *= 16 {
		others := (keys - 1) / paths
		branch := atLeastOne(others)*(emptyBranch+common.HashLength) + 15*atLeastOne(others/16)*common.HashLength
		total += paths * atLeastOne(proven/paths) * branch
	}
	return int64(total)
}

func (s *Summary) worstTable() report.Table {
	w := s.WorstBlock
	t := report.Table{
		Title:   fmt.Sprintf("The worst block of %s gas, which no cache helps (a model, in a trie of %s keys)", report.Count(w.GasLimit), report.Count(w.TrieKeys)),
		Columns: []string{"rules", "reads only cold", "reads", "witness", "nodes", "code", "download at " + s.settings.Bandwidth.String()},
	}
	for _, c := range w.Cases {
		t.Add(c.Rules, c.Reads, report.Count(c.Count), report.Bytes(c.WitnessBytes), report.Bytes(c.WitnessNodeBytes),
			report.Bytes(c.WitnessCodeBytes), report.Seconds(s.settings.Bandwidth.seconds(c.WitnessBytes)))
	}
	return t
}
