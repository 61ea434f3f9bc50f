package rpcapi

import (
	"encoding/json"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/eth/tracers/logger"
)

// go-ethereum's tracers collect without a limit, and do not tell how much they
// hold. So each has a gauge: hooks that see an event first, and write to the meter
// what the tracer will make of it. A gauge ignores the meter's errors, because the
// first of them ends the events.

// maxTracers bounds those that muxTracer combines, itself included.
const maxTracers = 16

// gauges returns those of a named tracer, after the ones that are given.
func gauges(list []*tracing.Hooks, m *meter, name string, config json.RawMessage) (_ []*tracing.Hooks, err error) {
	if len(list) >= maxTracers {
		return nil, coded(codeLimitExceeded, "too many tracers (max %d)", maxTracers)
	}
	var options struct{ OnlyTopCall, WithLog, DisableCode, DiffMode bool }
	_ = json.Unmarshal(config, &options) // the tracer refuses what is malformed
	gauge := new(tracing.Hooks)
	switch name {
	case "noopTracer":
	case "4byteTracer":
		gauge.OnEnterV2 = func(int, byte, common.Address, common.Address, []byte, tracing.Gas, *big.Int) { _ = m.write(32) }
	case "callTracer":
		gauge = callGauge{m: m, frame: 300, onlyTop: options.OnlyTopCall, logs: options.WithLog}.hooks()
	case "flatCallTracer":
		gauge = callGauge{m: m, frame: 600}.hooks()
	case "erc7562Tracer":
		gauge = callGauge{m: m, frame: 700, logs: options.WithLog, accesses: true}.hooks()
	case "keccak256PreimageTracer":
		gauge.OnOpcodeV2 = func(_ uint64, op byte, _ tracing.Gas, _ tracing.OpCost, scope tracing.OpContext, _ []byte, _ int, _ error) {
			if vm.OpCode(op) == vm.KECCAK256 {
				_ = m.write(preimageSize(scope))
			}
		}
	case "prestateTracer":
		gauge = prestateGauge{m: m, code: !options.DisableCode, diff: options.DiffMode}.hooks()
	case "muxTracer":
		var members map[string]json.RawMessage
		_ = json.Unmarshal(config, &members) // likewise
		list = append(list, gauge)
		for name, config := range members {
			if list, err = gauges(list, m, name, config); err != nil {
				return nil, err
			}
		}
		return list, nil
	default:
		return nil, invalidParams("no tracer is named %.40q, and JavaScript tracers are not supported", name)
	}
	return append(list, gauge), nil
}

// preimageSize is that of the input of a KECCAK256. Tracers copy it even if the
// opcode fails, unless it ends more than 1 MiB past the memory.
func preimageSize(scope tracing.OpContext) int {
	stack := scope.StackData()
	if len(stack) < 2 {
		return 0
	}
	return 2*hashJSON + 2*int(min(operand(stack, 1).Uint64(), uint64(len(scope.MemoryData())+1<<20)))
}

// callGauge is for the tracers that make a tree of calls.
type callGauge struct {
	m                       *meter
	frame                   int // the JSON of a call without input and output
	onlyTop, logs, accesses bool
	depth                   int
}

// add counts JSON in the current call. Each call above it is encoded in a buffer of
// its own, which doubles, and has all the calls below.
func (g *callGauge) add(bytes int) {
	if (g.depth == 0 || !g.onlyTop) && g.m.write(bytes) == nil && g.m.take(2*bytes*g.depth) == nil {
		g.m.encoding += 2 * bytes * g.depth
	}
}

func (g callGauge) hooks() *tracing.Hooks {
	hooks := &tracing.Hooks{
		OnEnterV2: func(depth int, _ byte, _, _ common.Address, input []byte, _ tracing.Gas, _ *big.Int) {
			g.depth = depth
			g.add(g.frame + hexSize(input))
		},
		OnExitV2: func(depth int, output []byte, _ tracing.Gas, _ error, reverted bool) {
			g.add(outputSize(output, reverted))
			g.depth = depth - 1
		},
	}
	if g.logs {
		hooks.OnLog = func(log *types.Log) { g.add(logSize(log)) }
	}
	if g.accesses {
		hooks.OnOpcodeV2 = func(_ uint64, op byte, _ tracing.Gas, _ tracing.OpCost, scope tracing.OpContext, _ []byte, _ int, _ error) {
			switch vm.OpCode(op) {
			case vm.KECCAK256:
				g.add(preimageSize(scope))
			case vm.SLOAD, vm.SSTORE, vm.TLOAD, vm.TSTORE, vm.EXTCODESIZE, vm.EXTCODEHASH, vm.EXTCODECOPY:
				g.add(2 * hashJSON)
			}
		}
	}
	return hooks
}

// prestateGauge counts each account and slot that a transaction touches, once.
type prestateGauge struct {
	m          *meter
	code, diff bool
	state      tracing.StateDB
	accounts   map[common.Address]bool
	slots      slotSet
}

func (g *prestateGauge) add(bytes int) {
	if g.diff {
		bytes *= 2
	}
	_ = g.m.write(bytes)
}

func (g *prestateGauge) account(address common.Address) {
	if g.accounts[address] {
		return
	}
	g.accounts[address] = true
	code := g.state.GetCode(address)
	if g.add(250); g.code {
		g.add(hexSize(code))
	}
	if target, delegates := types.ParseDelegation(code); delegates && !g.accounts[target] {
		g.account(target)
	}
}

func (g prestateGauge) hooks() *tracing.Hooks {
	g.accounts, g.slots = make(map[common.Address]bool), make(slotSet)
	return &tracing.Hooks{
		OnTxStart: func(env *tracing.VMContext, _ *types.Transaction, _ common.Address) { g.state = env.StateDB },
		OnEnterV2: func(_ int, _ byte, _, to common.Address, _ []byte, _ tracing.Gas, _ *big.Int) { g.account(to) },
		OnOpcodeV2: func(_ uint64, op byte, _ tracing.Gas, _ tracing.OpCost, scope tracing.OpContext, _ []byte, _ int, err error) {
			if err != nil {
				return
			}
			switch vm.OpCode(op) {
			case vm.SLOAD, vm.SSTORE:
				if _, added := g.slots.add(scope); added {
					g.add(2 * hashJSON)
				}
			case vm.BALANCE, vm.EXTCODESIZE, vm.EXTCODEHASH, vm.EXTCODECOPY:
				g.account(operand(scope.StackData(), 0).Bytes20())
			}
		},
	}
}

type slotSet map[common.Address]map[common.Hash]struct{}

// add notes the slot of an SLOAD or SSTORE, and returns how many its account has.
func (s slotSet) add(scope tracing.OpContext) (count int, added bool) {
	slots := s[scope.Address()]
	if slots == nil {
		slots = make(map[common.Hash]struct{})
		s[scope.Address()] = slots
	}
	before := len(slots)
	slots[operand(scope.StackData(), 0).Bytes32()] = struct{}{}
	return len(slots), len(slots) > before
}

// stepGauge is for the opcode logger.
func stepGauge(m *meter, config logger.Config) *tracing.Hooks {
	slots := make(slotSet)
	var total, largest, written int
	return &tracing.Hooks{
		OnOpcodeV2: func(_ uint64, opcode byte, _ tracing.Gas, _ tracing.OpCost, scope tracing.OpContext, returned []byte, _ int, err error) {
			size := 90
			if !config.DisableStack {
				for _, item := range scope.StackData() {
					size += 6 + item.BitLen()/4
				}
			}
			if config.EnableMemory {
				size += len(scope.MemoryData()) / 32 * hashJSON
			}
			if config.EnableReturnData {
				size += hexSize(returned)
			}
			if op := vm.OpCode(opcode); !config.DisableStorage && err == nil && (op == vm.SLOAD || op == vm.SSTORE) {
				count, _ := slots.add(scope)
				size += 2 * hashJSON * count
			}
			total, largest = total+size, max(largest, size)
			if config.Limit != 0 { // the logger stops with the step that takes it past its limit
				total = min(total-largest, max(config.Limit, 0)) + largest
			}
			_ = m.write(total - written)
			written = total
		},
		OnExitV2: func(depth int, output []byte, _ tracing.Gas, _ error, _ bool) {
			if depth == 0 {
				_ = m.write(hexSize(output))
			}
		},
	}
}
