package endpoint

import (
	"encoding/json"
	"fmt"
	"os"
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
)

// Recorded is a block of mainnet.
type Recorded struct {
	*types.Block
	Witness  *proof.Witness // full; the parent's header is the first
	Requests [][]byte       // as go-ethereum finds them
	After    *state.StateDB // as go-ethereum leaves it
}

// Mainnet returns the blocks 24628607 and 24628608, and a node that has the state
// which they read and write.
func Mainnet(t testing.TB) (pair []Recorded, node *Node) {
	node = &Node{Rules: params.MainnetChainConfig, Disk: rawdb.NewMemoryDatabase()}
	tries := triedb.NewDatabase(node.Disk, triedb.HashDefaults)
	states := state.NewDatabase(tries, state.NewCodeDB(node.Disk))
	for number := 24628607; number <= 24628608; number++ {
		block, witness := readRecorded(t, publicdata.Path(t, "mainnet-witnesses")+fmt.Sprint("/", number))
		for _, part := range witness.Nodes {
			rawdb.WriteLegacyTrieNode(node.Disk, crypto.Keccak256Hash(part), part)
		}
		for _, code := range witness.Codes {
			rawdb.WriteCode(node.Disk, crypto.Keccak256Hash(code), code)
		}
		for _, header := range witness.Headers {
			node.Blocks = append(node.Blocks, types.NewBlockWithHeader(header))
		}

		statedb := testkit.Must(state.New(witness.Headers[0].Root, states))(t)
		processor := core.NewStateProcessor(fullstate.NewHeaders(node.Rules, witness.Headers...))
		outcome := testkit.Must(processor.Process(t.Context(), block, statedb, nil, nil, vm.Config{DisableParallelExecution: true}, nil, nil))(t)
		root := testkit.Must(statedb.Commit(node.Rules.Rules(block.Number(), true, block.Time()), block.NumberU64()))(t)
		testkit.Check(t, tries.Commit(root, false))
		node.Blocks = append(node.Blocks, block)
		pair = append(pair, Recorded{block, witness, outcome.Requests, testkit.Must(state.New(block.Root(), states))(t)})
	}
	return pair, node
}

func readRecorded(t testing.TB, name string) (*types.Block, *proof.Witness) {
	var file struct{ State, Codes, Headers []hexutil.Bytes }
	block := new(types.Block)
	testkit.Check(t, rlp.DecodeBytes(testkit.Must(os.ReadFile(name+".block.rlp"))(t), block))
	testkit.Check(t, json.Unmarshal(testkit.Must(stream.ReadFile(name+".witness.json.gz"))(t), &file))
	witness := &proof.Witness{Headers: make([]*types.Header, len(file.Headers))}
	for _, node := range file.State {
		witness.Nodes = append(witness.Nodes, node)
	}
	for _, code := range file.Codes {
		witness.Codes = append(witness.Codes, code)
	}
	for _, encoded := range file.Headers {
		header := new(types.Header)
		testkit.Check(t, rlp.DecodeBytes(encoded, header))
		witness.Headers[block.NumberU64()-1-header.Number.Uint64()] = header
	}
	return block, witness
}
