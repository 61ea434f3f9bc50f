package build

import (
	"cmp"
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Reads is what a trial read. Each part was reached by its hash from the parent's
// state root, which is all that it takes to verify a witness.
type Reads struct {
	*proof.Witness // what the parent's cache lacks
	Keys           []statecache.Key
	// Err is why the trial could not read all that it wanted to. It is not set by
	// a transaction that breaks a rule: that has read all it takes to find out.
	Err error
}

// Try runs a transaction alone, so that src is asked for what it reads and the
// parent's cache lacks: the sender's account first.
//
// The transaction runs as if its turn had come, whatever its nonce and the base
// fee are. Nobody knows yet whose block it will be in, so the fee goes back to
// the sender, and no other account is read for that.
func (d Draft) Try(ctx context.Context, src proof.Source, tx *types.Transaction) Reads {
	header := d.header()
	if tx.GasFeeCapIntCmp(header.BaseFee) < 0 {
		header.BaseFee = tx.GasFeeCap()
	}
	msg, err := core.TransactionToMessage(tx, types.MakeSigner(d.Rules, header.Number, header.Time), header.BaseFee)
	if err != nil {
		return Reads{Witness: new(proof.Witness), Err: err}
	}
	header.Coinbase = msg.From
	read := proof.NewRecorder(src)
	batch, state, ancestors := d.open(read, nil)
	evm := state.NewEVM(ancestors.BlockContext(header), d.Rules, vm.Config{})
	defer evm.Release()
	defer context.AfterFunc(ctx, evm.Cancel)()

	state.SetNonce(msg.From, tx.Nonce(), tracing.NonceChangeUnspecified)
	_, _ = core.ApplyMessage(evm, msg, core.NewGasPool(header.GasLimit))
	if err = state.Err(); evm.Cancelled() {
		err = ctx.Err()
	}
	return Reads{read.Witness(), batch.Keys(), err}
}

// TryBlock runs a block of transactions, whatever their nonces are, up to its
// state root.
func (d Draft) TryBlock(ctx context.Context, src proof.Source, txs []*types.Transaction) Reads {
	read := proof.NewRecorder(src)
	batch, state, ancestors := d.open(read, nil)
	block, err := begin(ctx, batch, ancestors, d.header())
	if err != nil {
		return Reads{read.Witness(), batch.Keys(), err}
	}
	defer block.Close()
	var missing error // the first
	for _, tx := range txs {
		from, err := types.Sender(types.LatestSigner(d.Rules), tx)
		if err != nil {
			continue
		}
		// Only running a transaction takes back the state's failure to read.
		if _, err = batch.Account(from); err == nil {
			state.SetNonce(from, tx.Nonce(), tracing.NonceChangeUnspecified)
			_, err = block.Apply(tx)
		}
		if IsMissing(err) || errors.Is(err, fetch.ErrTooMuch) {
			missing = cmp.Or(missing, err)
		}
	}
	if err = block.Finish(d.withdrawals(), nil); err == nil {
		_, err = block.Assemble()
	}
	return Reads{read.Witness(), batch.Keys(), cmp.Or(missing, err)}
}
