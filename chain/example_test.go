package chain_test

import (
	"context"
	"fmt"
	"log"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// A prover has the full state, and a shallow node only the genesis header. Two
// miners take turns, so from the third block on the witness is empty.
func Example() {
	genesis := &core.Genesis{Config: params.NonActivatedConfig, Alloc: core.SystemContractAllocs()}
	disk, blocks, _ := core.GenerateChainWithGenesis(genesis, ethash.NewFaker(), 3, func(i int, b *core.BlockGen) {
		b.SetCoinbase(common.Address{19: byte(10 * (i % 2))})
	})
	tries, header := triedb.NewDatabase(disk, triedb.HashDefaults), genesis.ToBlock().Header()

	ctx := context.Background()
	empty := must(statecache.New(statecache.DefaultSettings(), "", header.Root))
	prover := must(chain.NewState(genesis.Config, empty, header))
	shallow := chain.New(prover, chain.DefaultRetain)

	for _, block := range blocks {
		fullState := must(proof.FromDatabase(tries, disk, prover.Header().Root))
		witness, proven, err := prover.Prove(ctx, block, fullState)
		if err != nil {
			log.Fatal(err)
		}
		prover = proven.State

		received := must(proof.DecodeWitness(witness.Encode()))
		result := must(shallow.Insert(ctx, block, received.Index()))
		fmt.Printf("block %d: %d of %d accesses hit, witness nodes: %d\n",
			block.Number(), result.Hits, result.Accesses, len(received.Nodes))
	}
	fmt.Println("same cache:", shallow.Head().Cache().Digest() == prover.Cache().Digest())
	// Output:
	// block 1: 0 of 1 accesses hit, witness nodes: 1
	// block 2: 0 of 1 accesses hit, witness nodes: 1
	// block 3: 1 of 1 accesses hit, witness nodes: 0
	// same cache: true
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
