package traffic

import (
	"context"
	"fmt"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/statecache"
)

// Chain is what a plan builds.
type Chain struct {
	Parent *types.Header
	Blocks []*types.Block // from Amsterdam on, with their access lists
	States ethdb.Database // the parent's and each block's, in the hash scheme

	History [][]statecache.Key // the accesses of each earlier block
	Codes   [][]byte           // that each of those ran
}

// Build builds the chain. Every transaction succeeds, and tips the coinbase.
func (p Plan) Build(ctx context.Context) (*Chain, error) {
	people := newPopulation(p.People, p.Exponent)
	calls := make([][]call, p.History+p.Blocks)
	accesses := make([][]statecache.Key, len(calls))
	for i := range calls {
		calls[i] = p.activity.draw(people, p.PerBlock)
		for _, c := range calls[i] {
			accesses[i] = append(accesses[i], c.accesses()...)
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	state, err := p.state(ctx, accesses)
	if err != nil {
		return nil, err
	}
	chain := &Chain{Parent: p.parent(state.Root()), States: state.Database(), History: accesses[:p.History]}
	if p.activity.code != nil {
		chain.Codes = [][]byte{p.activity.code}
	}
	head := types.NewBlockWithHeader(chain.Parent)
	for _, ofBlock := range calls[p.History:] {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if head, err = p.child(head, chain.States, ofBlock); err != nil {
			return nil, err
		}
		chain.Blocks = append(chain.Blocks, head)
	}
	return chain, nil
}

// state returns a stand-in state in which all that is accessed exists.
func (p Plan) state(ctx context.Context, accesses [][]statecache.Key) (*standin.State, error) {
	accounts := map[common.Address]*standin.Account{{}: nil, params.SystemAddress: nil} // the first is the coinbase
	for address, system := range core.SystemContractAllocs() {
		accounts[address] = &standin.Account{Nonce: 1, Code: system.Code}
	}
	funded := &standin.Account{Balance: *new(uint256.Int).Lsh(uint256.NewInt(1), 70)}
	called := &standin.Account{Nonce: 1, Code: p.activity.code, Slots: make(map[common.Hash]struct{}), StorageSize: p.Slots}
	for _, keys := range accesses {
		for _, key := range keys {
			switch {
			case key.IsSlot:
				called.Slots[key.Slot] = struct{}{}
			case key.Address == contract:
				accounts[contract] = called
			default:
				accounts[key.Address] = funded
			}
		}
	}
	size := standin.DefaultSettings()
	size.Accounts = p.Accounts
	return standin.FromAccounts(ctx, size, accounts)
}

// parent returns the header before the first block. Its gas limit is at least
// twice what a block uses, so that the base fee never rises.
func (p Plan) parent(root common.Hash) *types.Header {
	genesis := core.Genesis{Config: p.Config, GasLimit: max(60_000_000, 2*p.activity.gas*uint64(p.PerBlock)), Difficulty: new(big.Int)}
	header := genesis.ToBlock().Header()
	header.Number, header.Root = new(big.Int).SetUint64(p.Parent), root
	return header
}

func (p Plan) child(parent *types.Block, states ethdb.Database, calls []call) (*types.Block, error) {
	blocks, receipts := core.GenerateChain(p.Config, parent, execution.Engine, states, 1, func(_ int, b *core.BlockGen) {
		for _, c := range calls {
			b.AddTx(types.MustSignNewTx(c.from.key, b.Signer(), &types.DynamicFeeTx{
				ChainID: p.Config.ChainID, Nonce: b.TxNonce(c.from.address), To: &c.to, Value: c.value, Data: c.data,
				Gas: p.activity.gas, GasTipCap: big.NewInt(1), GasFeeCap: big.NewInt(2 * params.GWei),
			}))
		}
	})
	if i := slices.IndexFunc(receipts[0], func(r *types.Receipt) bool { return r.Status != types.ReceiptStatusSuccessful }); i >= 0 {
		return nil, fmt.Errorf("generated block %d: transaction %d has failed", blocks[0].Number(), i)
	}
	return blocks[0], nil
}
