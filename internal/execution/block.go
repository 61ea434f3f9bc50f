package execution

import (
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/hardware/slab"
)

// Block is a block while it runs:
//
//	Begin ─► Apply, for each transaction ─► Finish ─┬─► Verify     a validator
//	                                                └─► Assemble   a producer
//
// Begin, each transaction and Finish are the block's steps, which its access
// list numbers from 0.
//
// An error is a [StoreError], or else a rule that was broken. After one from
// Apply the block can go on. It is not safe for concurrent use.
type Block struct {
	ctx       context.Context
	ancestors *Ancestors
	state     *State
	header    *types.Header
	signer    types.Signer
	evm       *vm.EVM
	detach    func() bool // the EVM from the context
	gas       core.GasPool

	txs         types.Transactions
	receipts    types.Receipts
	newReceipts slab.Of[types.Receipt]
	accessList  *bal.ConstructionBlockAccessList // empty before Amsterdam, and under a plan
	digest      *digest                          // nil unless the block is to be verified
	span        time.Duration                    // of the longest transaction, under a plan

	// These are set by Finish.
	body     types.Body
	requests [][]byte

	verifiedList *bal.BlockAccessList // set by Verify
}

// Begin starts a block on the state that its ancestors were made from, and does
// all that comes before the first transaction. The header need not have the
// fields that execution determines. The caller closes the block, if there is one.
func Begin(ctx context.Context, ancestors *Ancestors, header *types.Header, options vm.Config) (*Block, error) {
	return BeginWith(ctx, ancestors, header, ancestors.state.NewEVM(ancestors.BlockContext(header), ancestors.config, options))
}

// BeginWith is like Begin on an EVM from [State.NewEVM], for a simulation that
// has changed its precompiles or its fees. It takes the EVM over.
func BeginWith(ctx context.Context, ancestors *Ancestors, header *types.Header, evm *vm.EVM) (*Block, error) {
	b := newBlock(ctx, ancestors, header, evm)
	b.state.tx.earlierLogs = 0
	if parent := ancestors.GetHeader(header.ParentHash, header.Number.Uint64()-1); parent != nil {
		core.PreExecution(ctx, header.ParentBeaconRoot, parent, ancestors.config, evm, header.Number, header.Time)
		b.endStep(0)
	} else {
		ancestors.Fail(fmt.Errorf("the parent %s is unknown", header.ParentHash))
	}
	if err := b.failure(); err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

func newBlock(ctx context.Context, ancestors *Ancestors, header *types.Header, evm *vm.EVM) *Block {
	return &Block{
		ctx: ctx, ancestors: ancestors, state: ancestors.state, header: header,
		signer: types.MakeSigner(ancestors.config, header.Number, header.Time),
		evm:    evm, detach: context.AfterFunc(ctx, evm.Cancel),
		gas:        *core.NewGasPool(header.GasLimit),
		accessList: bal.NewConstructionBlockAccessList(),
	}
}

// Close frees the EVM, and waits for what other cores do for the block.
func (b *Block) Close() {
	if b.digest != nil {
		b.digest.jobs.Wait()
	}
	b.detach()
	b.evm.Release()
}

// failure returns why all that has just run is void, if it is.
func (b *Block) failure() error {
	if b.evm.Cancelled() {
		b.state.ok(context.Cause(b.ctx))
	}
	return b.state.err
}

// GasUsed returns the gas that the transactions so far have used.
func (b *Block) GasUsed() uint64 { return b.gas.Used() }

// GasLeft returns the highest gas limit that the next transaction may have.
func (b *Block) GasLeft() uint64 { return b.gas.Available(b.evm.GetRules().IsAmsterdam) }

// Receipts returns the receipts so far. Their blooms, and their own and their
// logs' hashes of block and transaction, are filled in by Verify and Assemble.
func (b *Block) Receipts() types.Receipts { return b.receipts }

// Apply runs a transaction, and adds it to the block. One that is invalid or
// lacks state changes nothing, except that the store has seen its reads.
func (b *Block) Apply(tx *types.Transaction) (*types.Receipt, error) {
	msg, err := core.TransactionToMessage(tx, b.signer, b.header.BaseFee)
	if err != nil {
		return nil, err
	}
	receipt, _, err := b.ApplyMessage(tx, msg)
	return receipt, err
}

// ApplyMessage is like Apply with the message given, so that the transaction
// need not be signed.
func (b *Block) ApplyMessage(tx *types.Transaction, msg *core.Message) (*types.Receipt, *core.ExecutionResult, error) {
	receipt, result, err := b.run(len(b.txs), tx, msg)
	if err == nil {
		b.add(tx, receipt)
	}
	return receipt, result, err
}

func (b *Block) add(tx *types.Transaction, receipt *types.Receipt) {
	b.txs, b.receipts = append(b.txs, tx), append(b.receipts, receipt)
	if b.digest != nil {
		b.digest.offer(b.receipts)
	}
}

// run runs the transaction that has an index in the block.
func (b *Block) run(index int, tx *types.Transaction, msg *core.Message) (receipt *types.Receipt, result *core.ExecutionResult, err error) {
	if err := b.failure(); err != nil {
		return nil, nil, err
	}
	var hash common.Hash // hashing all transactions later, as one batch, is cheaper
	if hooks := b.evm.Config.Tracer; hooks != nil {
		hash = tx.Hash()
		if hooks.OnTxStart != nil {
			hooks.OnTxStart(b.evm.GetVMContext(), tx, msg.From)
		}
		defer func() {
			var usage *tracing.TxGasUsage
			if err == nil {
				usage = result.GasUsage
			}
			hooks.EmitTxEnd(receipt, usage, err)
		}()
	}
	gas, before := b.gas, b.state.Snapshot()
	b.state.SetTxContext(hash, index, uint32(index+1))
	result, err = core.ApplyMessage(b.evm, msg, &b.gas)
	if failure := b.failure(); failure != nil {
		err = failure
	}
	if err != nil {
		b.gas = gas
		b.state.abandon(before)
		return nil, nil, err
	}

	receipt = b.newReceipt(index, tx, msg, result)
	receipt.TxHash = hash
	if rules := b.evm.GetRules(); rules.IsByzantium {
		b.evm.StateDB.Finalise(rules)
		b.endStep(index + 1)
	} else {
		// If this fails the state stays void, and so do all later transactions.
		root, err := b.state.Commit(rules)
		if err != nil {
			return nil, nil, err
		}
		receipt.PostState = root.Bytes()
	}
	return receipt, result, b.state.err
}

func (b *Block) newReceipt(index int, tx *types.Transaction, msg *core.Message, result *core.ExecutionResult) *types.Receipt {
	r := b.newReceipts.New()
	r.Type, r.Logs, r.GasUsed, r.CumulativeGasUsed = tx.Type(), b.state.tx.logs, result.UsedGas, b.gas.CumulativeUsed()
	r.BlockNumber, r.TransactionIndex = b.evm.Context.BlockNumber, uint(index)
	r.EffectiveGasPrice = msg.GasPrice.ToBig()
	if !result.Failed() {
		r.Status = types.ReceiptStatusSuccessful
	}
	if tx.Type() == types.BlobTxType {
		r.BlobGasUsed, r.BlobGasPrice = tx.BlobGas(), b.evm.Context.BlobBaseFee
	}
	if msg.To == nil {
		r.ContractAddress = crypto.CreateAddress(msg.From, tx.Nonce())
	}
	return r
}

// Finish does all that comes after the last transaction: withdrawals, requests
// and rewards. Then it writes the block's changes to the store.
func (b *Block) Finish(withdrawals types.Withdrawals, uncles []*types.Header) error {
	b.body = types.Body{Transactions: b.txs, Uncles: uncles, Withdrawals: withdrawals}
	config := b.ancestors.config
	var deposits []*types.Log
	for _, receipt := range b.receipts {
		for _, log := range receipt.Logs {
			if log.Address == config.DepositContractAddress {
				deposits = append(deposits, log)
			}
		}
	}
	last := len(b.txs) + 1
	b.state.step.moveTo(last)
	requests, _, err := core.PostExecution(b.ctx, config, b.header.Number, b.header.Time, deposits, withdrawals, b.evm, uint32(last))
	if failure := b.failure(); failure != nil {
		return failure
	}
	if err != nil {
		return err
	}
	b.requests = requests
	b.endStep(last)
	Engine.Finalize(b.ancestors, b.header, b.evm.StateDB, &b.body)
	return b.state.flush(b.evm.GetRules())
}
