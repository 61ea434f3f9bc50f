package execution

import (
	"context"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/hardware/cores"
)

// crew runs a block's transactions under a plan. Each core has a [Block] of its own,
// on which it runs whichever transaction is next, as if that were the only one. The
// outcomes join the real block in their order, which is where gas adds up.
type crew struct {
	ctx  context.Context
	stop context.CancelCauseFunc
	txs  types.Transactions

	headers sync.Mutex // of the block's ancestors

	mu       sync.Mutex // of all the rest
	block    *Block
	outcomes []outcome
	cores    int
	recovery time.Duration // of senders, on all cores
}

type outcome struct {
	receipt *types.Receipt // nil until the transaction has run
	gas     core.GasPool   // with its gas alone
}

func (b *Block) applySideBySide(txs types.Transactions) (waited time.Duration, err error) {
	c := &crew{block: b, txs: txs, outcomes: make([]outcome, len(txs))}
	c.ctx, c.stop = context.WithCancelCause(b.ctx)
	defer c.stop(nil)
	b.txs, b.receipts = make(types.Transactions, 0, len(txs)), make(types.Receipts, 0, len(txs))
	err = cores.Share(len(txs), c.work)
	return c.recovery / time.Duration(max(c.cores, 1)), err
}

// work is one core's part. Its failure stops the others.
func (c *crew) work(indexes iter.Seq[int]) (err error) {
	defer func() {
		// go-ethereum may panic on a state that a list has made up.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errOffPlan, cause)
		}
		if err != nil {
			c.stop(err)
		}
	}()
	own := c.newBlock()
	defer own.Close()
	for i := range indexes {
		started := time.Now()
		msg, err := core.TransactionToMessage(c.txs[i], own.signer, own.header.BaseFee)
		if err != nil {
			return err
		}
		recovery := time.Since(started)
		own.gas = *core.NewGasPool(own.header.GasLimit)
		own.state.step.moveTo(i + 1)
		receipt, _, err := own.run(i, c.txs[i], msg)
		if err == nil {
			err = c.join(i, outcome{receipt, own.gas}, recovery, time.Since(started))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// newBlock returns a core's own block.
func (c *crew) newBlock() *Block {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cores++
	b, state := c.block, NewState(nil)
	state.enter(b.state.step.Plan)
	ancestors := state.Ancestors(b.ancestors.config, c.header)
	return newBlock(c.ctx, ancestors, b.header, state.NewEVM(ancestors.BlockContext(b.header), ancestors.config, b.evm.Config))
}

func (c *crew) header(hash common.Hash, number uint64) (*types.Header, error) {
	c.headers.Lock()
	defer c.headers.Unlock()
	return c.block.ancestors.header(hash, number)
}

// join takes a transaction's outcome, and adds to the block those whose turn has come.
// So a block that is past its gas limit is stopped there, as it is in turn.
func (c *crew) join(index int, done outcome, recovery, took time.Duration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.block
	c.outcomes[index], c.recovery, b.span = done, c.recovery+recovery, max(b.span, took)
	for next := len(b.txs); next < len(c.txs) && c.outcomes[next].receipt != nil; next++ {
		tx, o := c.txs[next], &c.outcomes[next]
		if err := b.gas.CheckGasAmsterdam(min(tx.Gas(), params.MaxTxGas), tx.Gas()); err != nil {
			return err
		}
		if err := b.gas.ChargeGasAmsterdam(o.gas.CumulativeExecution(), o.gas.CumulativeState(), o.gas.CumulativeUsed()); err != nil {
			return err
		}
		o.receipt.CumulativeGasUsed = b.gas.CumulativeUsed()
		for _, log := range o.receipt.Logs {
			log.Index = b.state.tx.earlierLogs
			b.state.tx.earlierLogs++
		}
		b.add(tx, o.receipt)
	}
	return nil
}

// LongestTransaction returns how long that took, in a block that ran side by side.
func (b *Block) LongestTransaction() time.Duration { return b.span }
