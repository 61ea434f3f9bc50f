package rpcapi

import (
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
)

var (
	// etherAddress stands for ether where a token's address is wanted (ERC-7528).
	etherAddress  = common.HexToAddress("0xeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee")
	transferEvent = crypto.Keccak256Hash([]byte("Transfer(address,address,uint256)"))
)

// logCollector gathers the logs of a simulated call. Among them it can put an
// ERC-20 event for each transfer of ether, which no receipt has.
type logCollector struct {
	transfers bool
	logs      []*types.Log
	frames    []int // how many logs there were when each open frame began
}

func (c *logCollector) hooks() *tracing.Hooks {
	return &tracing.Hooks{
		OnEnterV2: func(_ int, kind byte, from, to common.Address, _ []byte, _ tracing.Gas, value *big.Int) {
			c.frames = append(c.frames, len(c.logs))
			// These two run foreign code on the caller's own account, so nothing moves.
			if op := vm.OpCode(kind); c.transfers && value != nil && value.Sign() > 0 && op != vm.DELEGATECALL && op != vm.CALLCODE {
				topics := []common.Hash{transferEvent, common.BytesToHash(from[:]), common.BytesToHash(to[:])}
				c.logs = append(c.logs, &types.Log{Address: etherAddress, Topics: topics, Data: common.BigToHash(value).Bytes()})
			}
		},
		OnExitV2: func(_ int, _ []byte, _ tracing.Gas, _ error, reverted bool) {
			last := len(c.frames) - 1
			if reverted {
				c.logs = c.logs[:c.frames[last]]
			}
			c.frames = c.frames[:last]
		},
		OnLog: func(log *types.Log) {
			c.logs = append(c.logs, &types.Log{Address: log.Address, Topics: log.Topics, Data: log.Data})
		},
	}
}

// take returns the logs since it was last called.
func (c *logCollector) take() []*types.Log {
	taken := append([]*types.Log{}, c.logs...)
	c.logs = c.logs[:0]
	return taken
}

// locateLogs tells the logs of a block's calls where they are.
func locateLogs(calls []simulatedCallJSON, block *types.Block) {
	var index uint
	for i, call := range calls {
		for _, log := range call.Logs {
			log.BlockHash, log.BlockNumber, log.BlockTimestamp = block.Hash(), block.NumberU64(), block.Time()
			log.TxHash, log.TxIndex, log.Index = block.Transactions()[i].Hash(), uint(i), index
			index++
		}
	}
}
