package rpcapi

import (
	"math"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

const (
	// frameBytes is what an open call takes besides its memory and its stack.
	frameBytes = 4 << 10
	// changeBytes is what the state keeps of a write or a log, and needs to undo it.
	changeBytes = 384
	// stepsPerCount is how long the EVM may run between two counts.
	stepsPerCount = 1024
	// An opcode that costs no more than cheapGas adds at most 11 KB of memory.
	cheapGas = 1000
)

// evmMeter counts the memory of one message in the EVM, and stops the message when
// its meter fails. Gas is no such bound: 50 million buy over 100 MB of transient storage.
type evmMeter struct {
	*meter
	// open[d] is the bytes of the frames down to depth d.
	open    []int
	changes int
	counted int // the most that frames and changes have been
	steps   int
}

// hooks returns what the EVM must run with. Each event goes to the tracers in
// order, until the meter fails. The function that is also returned gives back the
// memory of the frames and changes so far, once they are undone or finalised.
func (m *meter) hooks(tracers ...*tracing.Hooks) (*tracing.Hooks, func()) {
	e := &evmMeter{meter: m, open: []int{0}}
	hooks := &tracing.Hooks{OnOpcodeV2: e.step}
	if len(tracers) > 0 {
		hooks = e.forward(tracers)
	}
	return hooks, func() {
		m.free(e.counted)
		e.changes, e.counted = 0, 0
	}
}

// step comes before an opcode grows the memory, and after it has paid for that.
func (e *evmMeter) step(_ uint64, opcode byte, _ tracing.Gas, cost tracing.OpCost, context tracing.OpContext, returned []byte, depth int, err error) {
	if err != nil {
		return
	}
	scope := context.(*vm.ScopeContext)
	if e.steps++; cost.Execution >= params.WarmStorageReadCostEIP2929 || e.steps%stepsPerCount == 0 || depth != len(e.open)-1 {
		stack, memory := scope.StackData(), len(scope.MemoryData())
		switch op := vm.OpCode(opcode); op {
		case vm.CALL, vm.CALLCODE:
			memory = max(memory, reach(stack, 3), reach(stack, 5))
			e.changes += changeBytes / 2
		case vm.DELEGATECALL, vm.STATICCALL:
			memory = max(memory, reach(stack, 2), reach(stack, 4))
			e.changes += changeBytes / 2
		case vm.SSTORE, vm.TSTORE, vm.CREATE, vm.CREATE2:
			e.changes += changeBytes
			memory += affordable(cost)
		case vm.LOG0, vm.LOG1, vm.LOG2, vm.LOG3, vm.LOG4:
			e.changes += changeBytes + int(operand(stack, 1).Uint64())
			memory = max(memory, reach(stack, 0))
		default:
			memory += affordable(cost)
		}
		// The memory is copied when it grows or is returned, and the stacks when they grow.
		for len(e.open) < depth {
			e.open = append(e.open, e.open[len(e.open)-1])
		}
		e.open = append(e.open[:depth], e.open[depth-1]+frameBytes+2*memory+len(returned)+2*32*len(stack))
		more := max(0, e.open[depth]+e.changes-e.counted)
		if e.take(more) == nil {
			e.counted += more
		}
	}
	if e.err != nil {
		// The EVM looks for a cancellation only when it jumps.
		scope.Contract.Gas.DrainExecution()
	}
}

// operand returns an item of the stack, counted from the top.
func operand(stack []uint256.Int, n int) *uint256.Int { return &stack[len(stack)-1-n] }

// reach returns the end of the memory that two operands, an offset and a size, name.
// The opcode has paid for it, so it is small.
func reach(stack []uint256.Int, n int) int {
	if size := operand(stack, n+1); !size.IsZero() {
		return int(operand(stack, n).Uint64() + size.Uint64())
	}
	return 0
}

// affordable is the most memory that an opcode's cost can have paid for.
func affordable(cost tracing.OpCost) int {
	if cost.Execution <= cheapGas {
		return 0
	}
	return 32 * int(min(math.Sqrt(float64(cost.Execution*params.QuadCoeffDiv)), float64(cost.Execution/params.MemoryGas)))
}

// forward passes on the events that go-ethereum's tracers follow within a transaction.
func (e *evmMeter) forward(tracers []*tracing.Hooks) *tracing.Hooks {
	each := func(emit func(*tracing.Hooks)) {
		for _, tracer := range tracers {
			if e.err == nil {
				emit(tracer)
			}
		}
	}
	return &tracing.Hooks{
		OnTxStart: func(env *tracing.VMContext, tx *types.Transaction, from common.Address) {
			each(func(t *tracing.Hooks) {
				if t.OnTxStart != nil {
					t.OnTxStart(env, tx, from)
				}
			})
		},
		OnTxEndV2: func(receipt *types.Receipt, usage *tracing.TxGasUsage, err error) {
			each(func(t *tracing.Hooks) { t.EmitTxEnd(receipt, usage, err) })
		},
		OnEnterV2: func(depth int, kind byte, from, to common.Address, input []byte, gas tracing.Gas, value *big.Int) {
			each(func(t *tracing.Hooks) { t.EmitEnter(depth, kind, from, to, input, gas, value) })
		},
		OnExitV2: func(depth int, output []byte, gasLeft tracing.Gas, err error, reverted bool) {
			// The gas at entry matters only to the older form of the hook, which no tracer needs.
			each(func(t *tracing.Hooks) { t.EmitExit(depth, output, gasLeft, gasLeft, err, reverted) })
		},
		OnOpcodeV2: func(pc uint64, op byte, gas tracing.Gas, cost tracing.OpCost, scope tracing.OpContext, returned []byte, depth int, err error) {
			e.step(pc, op, gas, cost, scope, returned, depth, err)
			for _, t := range tracers {
				if e.err == nil {
					t.EmitOpcode(pc, op, gas, cost, scope, returned, depth, err)
				}
			}
		},
		OnFaultV2: func(pc uint64, op byte, gas tracing.Gas, cost tracing.OpCost, scope tracing.OpContext, depth int, err error) {
			each(func(t *tracing.Hooks) { t.EmitFault(pc, op, gas, cost, scope, depth, err) })
		},
		OnLog: func(log *types.Log) {
			each(func(t *tracing.Hooks) {
				if t.OnLog != nil {
					t.OnLog(log)
				}
			})
		},
	}
}
