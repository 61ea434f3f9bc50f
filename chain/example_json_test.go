package chain_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/statecache"
)

// A block is validated from two files: its RLP, and its debug_executionWitness.
func ExampleDecodeWitnessJSON() {
	block := new(types.Block)
	check(rlp.DecodeBytes(must(os.ReadFile("testdata/1.block.rlp")), block))
	witness := must(chain.DecodeWitnessJSON(must(os.ReadFile("testdata/1.witness.json"))))

	// A public network needs no genesis: its rules are such as params.MainnetChainConfig.
	var genesis core.Genesis
	check(json.Unmarshal(must(os.ReadFile("testdata/genesis.json")), &genesis))

	// Validation checks that this is the header which the block names as its parent.
	parent := witness.Headers[0]
	empty := must(statecache.New(statecache.DefaultSettings(), "", parent.Root))
	start := must(chain.NewState(genesis.Config, empty, parent))

	result := must(start.Validate(context.Background(), block, witness.Index()))
	fmt.Printf("block %d (%.8x) is valid, with %d transactions\n", block.Number(), block.Hash().Bytes(), len(result.Receipts))
	// Output: block 1 (83bd5ac4d3aea48d) is valid, with 2 transactions
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
