package fullstate

import (
	"errors"
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var genesis = &core.Genesis{Config: params.AllEthashProtocolChanges, Alloc: types.GenesisAlloc{{1}: {Balance: common.Big1}}}

// branch returns blocks from the genesis on, whose rewards go to a miner.
func branch(miner common.Address, length int) []*types.Block {
	_, blocks, _ := core.GenerateChainWithGenesis(genesis, ethash.NewFaker(), length, func(_ int, b *core.BlockGen) { b.SetCoinbase(miner) })
	return blocks
}

func apply(t *testing.T, db *DB, blocks ...*types.Block) {
	t.Helper()
	for _, block := range blocks {
		if err := db.Apply(t.Context(), block); err != nil {
			t.Fatal(err)
		}
	}
}

// provenBalance reads a balance, in ether, as a validator would.
func provenBalance(db *DB, root common.Hash, address common.Address) (int64, error) {
	src, err := db.Source(root)
	if err != nil {
		return 0, err
	}
	encoded, err := proof.NewTrie(common.Hash{}, root).Get(crypto.Keccak256Hash(address[:]), src)
	if err != nil || encoded == nil {
		return 0, err
	}
	return new(big.Int).Div(must(types.FullAccount(encoded)).Balance.ToBig(), big.NewInt(params.Ether)).Int64(), nil
}

func TestKeepsEveryBranch(t *testing.T) {
	//  genesis - a1 - a2
	//          \ b1 - b2
	a, b := branch(common.Address{0xa}, 2), branch(common.Address{0xb}, 2)
	db := must(New(genesis))
	apply(t, db, a[0], b[0], a[1], b[1])
	for block, want := range map[*types.Block]int64{db.Genesis(): 0, a[0]: 2, a[1]: 4, b[1]: 0} {
		if got, err := provenBalance(db, block.Root(), common.Address{0xa}); got != want || err != nil {
			t.Errorf("block %d of %s: %d ether, %v; want %d", block.Number(), block.Coinbase(), got, err, want)
		}
	}
}

func TestKeepsNothingOfARefusedOrTracedBlock(t *testing.T) {
	blocks, db := branch(common.Address{0xa}, 2), must(New(genesis))
	wrong := blocks[0].Header()
	wrong.Root[0]++
	if db.Apply(t.Context(), blocks[0].WithSeal(wrong)) == nil || db.Trace(t.Context(), blocks[0].WithSeal(wrong), nil) == nil {
		t.Error("a wrong root passed")
	}
	rewards := 0
	tracer := &tracing.Hooks{OnBalanceChange: func(common.Address, *big.Int, *big.Int, tracing.BalanceChangeReason) { rewards++ }}
	if err := db.Trace(t.Context(), blocks[0], tracer); err != nil || rewards != 1 {
		t.Errorf("traced %d rewards, %v", rewards, err)
	}
	if err := db.Apply(t.Context(), blocks[1]); !errors.Is(err, consensus.ErrUnknownAncestor) {
		t.Errorf("a block without its parent: %v", err)
	}
}

func TestReleaseFreesStatesAndOldHeaders(t *testing.T) {
	miner := common.Address{0xa}
	blocks, db := branch(miner, chain.BlockHashReach+10), must(New(genesis))
	parent := db.Genesis()
	for _, block := range blocks {
		apply(t, db, block)
		db.Release(parent.Header())
		parent = block
	}
	if got, err := provenBalance(db, parent.Root(), miner); got != int64(2*len(blocks)) || err != nil {
		t.Errorf("at the head: %d ether, %v", got, err)
	}
	if _, err := provenBalance(db, blocks[5].Root(), miner); err == nil {
		t.Error("a released state is still there")
	}
	if oldestReached := blocks[len(blocks)-chain.BlockHashReach]; db.chain.GetHeaderByHash(oldestReached.Hash()) == nil {
		t.Error("a header that BLOCKHASH reaches is gone")
	}
	if db.chain.GetHeaderByHash(blocks[5].Hash()) != nil {
		t.Error("a header past BLOCKHASH's reach is still there")
	}
}
