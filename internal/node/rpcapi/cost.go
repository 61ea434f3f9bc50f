package rpcapi

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/proof"
)

// costAPI is shallow_witness. docs/witness-cost.md defines its figures.
type costAPI struct{ eth *ethAPI }

// Witness returns what a block, a transaction or a call needs in a witness.
func (api costAPI) Witness(ctx context.Context, s subject, at *rpc.BlockNumberOrHash) (*costJSON, error) {
	switch {
	case s.call != nil:
		return api.ofCall(ctx, *s.call, at)
	case at != nil:
		return nil, invalidParams("only a call takes a block as its second argument")
	}
	var pending *types.Transaction
	if s.hash != nil {
		// In this order, a transaction that moves into a block just now is found.
		pending = api.eth.backend.PendingTransaction(*s.hash)
	}
	cost, err := metered(ctx, api.eth, witnessTimeout, func(m *meter) (*costJSON, error) {
		block, tx, err := api.find(m, s)
		if block == nil {
			return nil, err
		}
		return api.ofMined(m, block, tx)
	})
	switch {
	case cost != nil || err != nil:
		return cost, err
	case pending != nil:
		return api.ofPending(ctx, pending)
	}
	return nil, fmt.Errorf("no block or transaction %v found", s.hash)
}

// find returns the block that is named, or a transaction and its block. For a hash that is
// neither's, it returns nothing.
func (api costAPI) find(m *meter, s subject) (*types.Block, *types.Transaction, error) {
	if s.hash == nil {
		block, err := debugAPI(api).existing(&s.block)(m)
		return block, nil, err
	}
	if block, err := api.eth.named(&s.block)(m); block != nil || err != nil {
		return block, nil, err
	}
	block, index, err := api.eth.locate(m, *s.hash)
	if block == nil {
		return nil, nil, err
	}
	return block, block.Transactions()[index], nil
}

// ofMined returns the cost of a block, or if tx is not nil, of that transaction in it.
func (api costAPI) ofMined(m *meter, block *types.Block, tx *types.Transaction) (*costJSON, error) {
	r, err := newRerun(m, api.eth, block)
	if err != nil {
		return nil, err
	}
	var own *accesses
	full, err := r.run(func(next *types.Transaction) (err error) {
		if next == tx {
			own, err = r.accessesOf(tx)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	reads := breakdown.Reads{Root: r.header.Root, Keys: r.batch.Keys(), Full: full, Cache: r.from.cache}
	if own != nil {
		// What the block's witness lacks, the block itself has deployed or wiped.
		reads.Keys = own.keys()
		reads.Full, _ = own.witness(reads.Root, full.Index())
	}
	if reads.Stripped, err = r.from.stored(); err != nil {
		return nil, err
	}
	return showCost(m, block.Header(), reads)
}

// accessesOf runs the block's next transaction apart, on a state that has read nothing yet.
func (r *rerun) accessesOf(tx *types.Transaction) (*accesses, error) {
	header, config := r.block.Header(), r.backend.Config()
	msg, err := core.TransactionToMessage(tx, types.MakeSigner(config, header.Number, header.Time), header.BaseFee)
	if err != nil {
		return nil, err
	}
	own := newAccesses(newMidBlock(r.view, r.state))
	state := execution.NewState(&view{Store: own, meter: r.meter})
	hooks, ended := r.hooks()
	defer ended()
	evm := state.NewEVM(state.Ancestors(config, r.ancestor).BlockContext(header), config, vm.Config{Tracer: hooks})
	defer evm.Release()
	_, err = core.ApplyMessage(evm, msg, nil)
	return own, cmp.Or(state.Err(), r.err, err)
}

// ofPending takes a waiting transaction as a call on the head.
func (api costAPI) ofPending(ctx context.Context, tx *types.Transaction) (*costJSON, error) {
	from, err := types.Sender(types.LatestSigner(api.eth.backend.Config()), tx)
	if err != nil {
		return nil, err
	}
	return api.ofCall(ctx, callArgs{
		From: from, To: tx.To(), Value: (*hexutil.Big)(tx.Value()), Input: new(hexutil.Bytes(tx.Data())), Gas: new(hexutil.Uint64(tx.Gas())),
		FeeCap: (*hexutil.Big)(tx.GasFeeCap()), TipCap: (*hexutil.Big)(tx.GasTipCap()), BlobFeeCap: (*hexutil.Big)(tx.BlobGasFeeCap()),
		BlobHashes: tx.BlobHashes(), AccessList: tx.AccessList(), Authorizations: tx.SetCodeAuthorizations(),
	}, nil)
}

func (api costAPI) ofCall(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash) (*costJSON, error) {
	if err := args.checkBlobFee(); err != nil {
		return nil, err
	}
	c := newCall(args, nil, nil)
	return withState(ctx, api.eth, name, &task{Call: c}, c.cost)
}

// cost has figures for a call that reverts, too: its block would need the witness all the same.
func (c *call) cost(v *view) (*costJSON, error) {
	own := newAccesses(v.Store)
	v.Store = own
	_, err := c.outcome(v)
	if err != nil {
		return nil, err
	}
	reads, missed := breakdown.Reads{Root: v.header.Root, Keys: own.keys()}, proof.NewRecorder(v.source)
	if reads.Full, err = own.witness(reads.Root, v.cache.Source(reads.Keys, missed)); err != nil {
		return nil, err
	}
	if err := v.take(witnessCopies * reads.Full.Size()); err != nil {
		return nil, err
	}
	if v.cached {
		reads.Cache, reads.Stripped = v.cache, missed.Witness().Index()
	}
	return showCost(v.meter, v.header, reads)
}
