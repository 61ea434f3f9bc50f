package rpcapi

import (
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/params"
)

// tippingChain has one transaction with the same tip in each block that it keeps.
type tippingChain struct {
	Backend
	config       *params.ChainConfig
	oldest, head uint64
	blocks       map[common.Hash]*types.Block
	tip          *big.Int
}

func (c tippingChain) block(number uint64) *types.Block {
	header := &types.Header{Number: new(big.Int).SetUint64(number), BaseFee: common.Big1}
	tx := types.MustSignNewTx(aliceKey, types.LatestSigner(c.config), &types.DynamicFeeTx{GasTipCap: c.tip, GasFeeCap: gwei(9)})
	return types.NewBlockWithHeader(header).WithBody(types.Body{Transactions: types.Transactions{tx}})
}

func (c tippingChain) Config() *params.ChainConfig           { return c.config }
func (c tippingChain) Head() *types.Header                   { return c.block(c.head).Header() }
func (tippingChain) First() uint64                           { return 0 }
func (c tippingChain) Oldest() uint64                        { return c.oldest }
func (c tippingChain) Block(hash common.Hash) *types.Block   { return c.blocks[hash] }
func (c tippingChain) Header(hash common.Hash) *types.Header { return c.blocks[hash].Header() }

func (c tippingChain) CanonicalHash(number uint64) (common.Hash, bool) {
	hash := c.block(number).Hash()
	return hash, c.blocks[hash] != nil
}

func TestTipComesFromTheKeptBlocksAlone(t *testing.T) {
	const head = 1000
	paid := gwei(2)
	for kept, want := range map[uint64]*big.Int{0: ethconfig.Defaults.Miner.GasPrice, 1: paid, 3: paid, 50: paid} {
		c := tippingChain{config: params.MergedTestChainConfig, oldest: head + 1 - kept, head: head, blocks: map[common.Hash]*types.Block{}, tip: paid}
		for number := c.oldest; number <= head; number++ {
			block := c.block(number)
			c.blocks[block.Hash()] = block
		}
		if got := orPanic((&ethAPI{backend: c, history: newHistory(c)}).suggestTip(t.Context())); got.Cmp(want) != 0 {
			t.Errorf("with %d blocks kept the tip is %d, want %d", kept, got, want)
		}
	}
}
