package rpcapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/misc/eip1559"
	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/execution"
)

const (
	maxSimulatedBlocks        = 256
	maxSimulatedCallsPerBlock = 5000
	maxSimulatedCalls         = 10_000
	simulatedBlockSeconds     = 12

	codeBlockGasLimit  = -38015
	codeBlockNumber    = -38020
	codeBlockTimestamp = -38021
)

// refusalCodes are the codes of eth_simulateV1 for a call that no block could hold.
var refusalCodes = map[error]int{
	core.ErrNonceTooLow:                  -38010,
	core.ErrNonceTooHigh:                 -38011,
	core.ErrFeeCapTooLow:                 -38012,
	core.ErrIntrinsicGas:                 -38013,
	core.ErrInsufficientFunds:            -38014,
	core.ErrInsufficientFundsForTransfer: -38014,
	vm.ErrMaxInitCodeSizeExceeded:        -38025,
	core.ErrTipAboveFeeCap:               codeInvalidParams,
}

func refusal(err error) error {
	for cause, code := range refusalCodes {
		if errors.Is(err, cause) {
			return coded(code, "%v", err)
		}
	}
	return coded(codeInternal, "%v", err)
}

// A simulation is blocks of calls, to be put on top of a real block.
type simulation struct {
	Blocks         []simulatedBlock `json:"blockStateCalls"`
	TraceTransfers bool             `json:"traceTransfers,omitzero"`
	// Validation checks nonces and fees.
	Validation bool `json:"validation,omitzero"`
	Full       bool `json:"returnFullTransactions,omitzero"`
}

type simulatedBlock struct {
	Block strict[blockOverrides] `json:"blockOverrides,omitzero"`
	State strict[stateOverrides] `json:"stateOverrides,omitzero"`
	Calls []callArgs             `json:"calls,omitzero"`
}

// strict refuses JSON with a field that T lacks: a misspelt override would go unnoticed.
type strict[T any] struct{ value T }

func (s strict[T]) MarshalJSON() ([]byte, error) { return json.Marshal(s.value) }

func (s *strict[T]) UnmarshalJSON(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(&s.value)
}

type simulatedBlockJSON struct {
	*blockJSON
	Calls []simulatedCallJSON `json:"calls"`
}

type simulatedCallJSON struct {
	Status     hexutil.Uint64 `json:"status"`
	Output     hexutil.Bytes  `json:"returnData"`
	GasUsed    hexutil.Uint64 `json:"gasUsed"`
	MaxUsedGas hexutil.Uint64 `json:"maxUsedGas"`
	Logs       []*types.Log   `json:"logs"`
	Error      *failureJSON   `json:"error,omitzero"`
}

type failureJSON struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
	Data    string `json:"data,omitempty"`
}

func (api *ethAPI) SimulateV1(ctx context.Context, s simulation, name *rpc.BlockNumberOrHash) ([]simulatedBlockJSON, error) {
	return withState(ctx, api, name, &task{Simulate: &s}, s.run)
}

func (s *simulation) check() error {
	if len(s.Blocks) == 0 {
		return invalidParams("empty input")
	}
	total := 0
	for _, block := range s.Blocks {
		if len(block.Calls) > maxSimulatedCallsPerBlock {
			return coded(codeLimitExceeded, "too many calls in block: %d > %d", len(block.Calls), maxSimulatedCallsPerBlock)
		}
		if total += len(block.Calls); total > maxSimulatedCalls {
			return coded(codeLimitExceeded, "too many calls: %d > %d", total, maxSimulatedCalls)
		}
	}
	return nil
}

// plan returns the blocks with a number and a time each, and with empty ones
// where the numbers leave a gap.
func (s *simulation) plan(base *types.Header) (blocks []simulatedBlock, err error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	number, time := base.Number.Uint64(), base.Time
	add := func(block simulatedBlock) {
		o := &block.Block.value
		number, time = number+1, uint64(valueOr(o.Time, hexutil.Uint64(time+simulatedBlockSeconds)))
		o.Number, o.Time = (*hexutil.Big)(new(big.Int).SetUint64(number)), new(hexutil.Uint64(time))
		blocks = append(blocks, block)
	}
	for _, block := range s.Blocks {
		o := block.Block.value
		wanted := cmp.Or(o.Number.ToInt(), new(big.Int).SetUint64(number+1))
		switch {
		case !wanted.IsUint64() || wanted.Uint64() > base.Number.Uint64()+maxSimulatedBlocks:
			return nil, coded(codeLimitExceeded, "too many blocks")
		case wanted.Uint64() <= number:
			return nil, coded(codeBlockNumber, "block numbers must be in order: %d <= %d", wanted, number)
		case slices.Contains(o.Withdrawals, nil):
			return nil, invalidParams("block %d: a withdrawal is null", wanted)
		case o.Difficulty != nil:
			return nil, invalidParams("block %d: difficulty override is not allowed after the merge", wanted)
		}
		for number+1 < wanted.Uint64() {
			add(simulatedBlock{})
		}
		if o.Time != nil && uint64(*o.Time) <= time {
			return nil, coded(codeBlockTimestamp, "block timestamps must be in order: %d <= %d", uint64(*o.Time), time)
		}
		add(block)
	}
	return blocks, nil
}

// A simulator is a simulation under way. Each block commits to the view, which
// is dropped at the end.
type simulator struct {
	*simulation
	*view
	store   *lenientRoots
	parent  *types.Header
	headers map[common.Hash]*types.Header // of the blocks made so far
	gasLeft uint64                        // of the request
}

func (s *simulation) run(v *view) ([]simulatedBlockJSON, error) {
	blocks, err := s.plan(v.header)
	if err != nil {
		return nil, err
	}
	sim := &simulator{s, v, newLenientRoots(v), v.header, make(map[common.Hash]*types.Header), CallGas}
	out := make([]simulatedBlockJSON, len(blocks))
	for i, block := range blocks {
		if out[i], err = sim.runBlock(block); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func (s *simulator) ancestor(hash common.Hash, number uint64) (*types.Header, error) {
	if header := s.headers[hash]; header != nil {
		return header, nil
	}
	return s.view.ancestor(hash, number)
}

// nextHeader returns a header without the fields that execution determines.
func (s *simulator) nextHeader(o blockOverrides) *types.Header {
	config, parent := s.backend.Config(), s.parent
	h := o.apply(&types.Header{ParentHash: parent.Hash(), Coinbase: parent.Coinbase, GasLimit: parent.GasLimit})
	if h.BaseFee == nil && config.IsLondon(h.Number) {
		if h.BaseFee = new(big.Int); s.Validation {
			h.BaseFee = eip1559.CalcBaseFee(config, parent)
		}
	}
	if config.IsCancun(h.Number, h.Time) {
		h.ParentBeaconRoot, h.ExcessBlobGas = cmp.Or(o.BeaconRoot, new(common.Hash)), new(uint64)
		if parent.ExcessBlobGas != nil {
			*h.ExcessBlobGas = eip4844.CalcExcessBlobGas(config, parent, h.Time)
		}
	}
	if parent.SlotNumber != nil {
		h.SlotNumber = new(*parent.SlotNumber + 1)
	}
	return h
}

func (s *simulator) runBlock(plan simulatedBlock) (out simulatedBlockJSON, err error) {
	config, overrides := s.backend.Config(), plan.Block.value
	header := s.nextHeader(overrides)
	state := execution.NewState(s.store)
	ancestors := state.Ancestors(config, s.ancestor)
	precompiles, err := plan.State.value.apply(state, config, header)
	if err != nil {
		return out, err
	}
	surroundings := ancestors.BlockContext(header)
	surroundings.BlobBaseFee = cmp.Or(overrides.BlobBaseFee.ToInt(), surroundings.BlobBaseFee)
	evm := state.NewEVM(surroundings, config, vm.Config{NoBaseFee: !s.Validation})
	evm.SetPrecompiles(precompiles)
	// Overrides can put any code in the system's contracts, so their calls are counted too.
	system, _ := s.hooks()
	evm.Config.Tracer = system
	running, err := execution.BeginWith(s.ctx, ancestors, header, evm)
	if err != nil {
		return out, err
	}
	defer running.Close()

	// From Amsterdam on, transfers make logs of their own (EIP-7708).
	logs := &logCollector{transfers: s.TraceTransfers && !evm.GetRules().IsAmsterdam}
	hooks, _ := s.hooks(logs.hooks())
	running.Trace(hooks)
	out.Calls = make([]simulatedCallJSON, len(plan.Calls))
	senders := make([]common.Address, len(plan.Calls))
	for i, args := range plan.Calls {
		if out.Calls[i], err = s.runCall(running, state, header, args); err != nil {
			return out, cmp.Or(state.Err(), err)
		}
		senders[i], out.Calls[i].Logs = args.From, logs.take()
		if err := s.write(sum(out.Calls[i].Logs, logSize)); err != nil {
			return out, err
		}
	}
	running.Trace(system)

	var withdrawals types.Withdrawals
	if evm.GetRules().IsShanghai {
		withdrawals = append(types.Withdrawals{}, overrides.Withdrawals...)
	}
	if err := running.Finish(withdrawals, nil); err != nil {
		return out, err
	}
	block, err := running.Assemble()
	if err != nil {
		return out, err
	}
	s.parent = block.Header()
	s.headers[block.Hash()] = s.parent
	locateLogs(out.Calls, block)
	out.blockJSON = newBlockJSON(config, block, s.Full)
	out.Transactions.senders = senders
	return out, s.write(blockSize(block, s.Full))
}

func (s *simulator) runCall(block *execution.Block, state *execution.State, header *types.Header, args callArgs) (out simulatedCallJSON, err error) {
	chainID, nonce := s.backend.Config().ChainID, state.GetNonce(args.From)
	wanted := uint64(valueOr(args.Gas, hexutil.Uint64(block.GasLeft())))
	if wanted > block.GasLeft() {
		return out, coded(codeBlockGasLimit, "block gas limit reached: remaining: %d, required: %d", block.GasLeft(), wanted)
	}
	args.Gas, args.Nonce = new(hexutil.Uint64(min(wanted, s.gasLeft))), cmp.Or(args.Nonce, (*hexutil.Uint64)(&nonce))
	msg, err := args.message(chainID, header)
	if err != nil {
		return out, err
	}
	if !s.Validation {
		if nonce == math.MaxUint64 {
			return out, refusal(fmt.Errorf("%w: address %v, nonce: %d", core.ErrNonceMax, args.From, nonce))
		}
		msg.SkipNonceCheck().SkipExecutionGasCapCheck()
	}
	receipt, result, err := block.ApplyMessage(args.transaction(chainID, msg), msg)
	if _, void := errors.AsType[*execution.StoreError](err); void {
		return out, err
	} else if err != nil {
		return out, refusal(fmt.Errorf("err: %w (supplied gas %d)", err, msg.GasLimit))
	}
	if err := cmp.Or(s.take(2*keyBytes), s.write(200), s.writeOutput(result)); err != nil {
		return out, err
	}
	s.gasLeft -= result.UsedGas
	out = simulatedCallJSON{
		Status: hexutil.Uint64(receipt.Status), Output: result.Return(),
		GasUsed: hexutil.Uint64(result.UsedGas), MaxUsedGas: hexutil.Uint64(result.MaxUsedGas),
	}
	switch {
	case errors.Is(result.Err, vm.ErrExecutionReverted):
		revert := reverted(result.Revert())
		out.Error = &failureJSON{revert.code, revert.message, revert.data}
	case result.Failed() && msg.GasLimit < wanted:
		out.Error = &failureJSON{Code: codeVMError, Message: result.Err.Error() + " (gas limit was capped by the RPC server's global gas cap)"}
	case result.Failed():
		out.Error = &failureJSON{Code: codeVMError, Message: result.Err.Error()}
	}
	return out, nil
}
