package rpcapi

import (
	"math"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
)

const (
	// maxReading blocks are read from the disk at a time. The size of one is not
	// known, and so not counted, until it has been read.
	maxReading = 2
	// recentLogBytes is the size of the logs that are kept decoded.
	recentLogBytes = 16 << 20
)

// history reads the bodies and receipts of blocks for requests. It is safe for
// concurrent use. Nothing that it returns may be changed.
type history struct {
	chain   Chain
	reading chan struct{}

	// Every subscription reads the logs of a new block, and a piece at a time.
	mu       sync.Mutex
	recent   lru.BasicLRU[common.Hash, blockLogs]
	logBytes int
}

type blockLogs struct {
	logs  []*types.Log
	bytes int
}

func newHistory(chain Chain) *history {
	return &history{chain: chain, reading: make(chan struct{}, maxReading), recent: lru.NewBasicLRU[common.Hash, blockLogs](math.MaxInt)}
}

// read runs one of the reads that may be under way at a time.
func read[T any](h *history, get func() T) T {
	h.reading <- struct{}{}
	defer func() { <-h.reading }()
	return get()
}

// load returns what get does, counted. If it must wait for the memory, it lets go of
// the value meanwhile, and gets it again.
func load[T any](m *meter, get func() T, size func(T) int) (none T, err error) {
	if err := m.take(0); err != nil {
		return none, err
	}
	value := get()
	bytes := size(value)
	if m.claim.tryGrow(bytes) {
		m.working += bytes
		return value, nil
	}
	if err := m.take(bytes); err != nil {
		return none, err
	}
	return get(), nil
}

func blockMemory(block *types.Block) int {
	if block == nil {
		return 0
	}
	return sum(block.Transactions(), func(tx *types.Transaction) int { return 800 + int(tx.Size()) })
}

func logMemory(log *types.Log) int { return 200 + common.HashLength*len(log.Topics) + len(log.Data) }

func receiptsMemory(receipts types.Receipts) int {
	return sum(receipts, func(r *types.Receipt) int { return 700 + sum(r.Logs, logMemory) })
}

func (h *history) readBlock(hash common.Hash) *types.Block {
	return read(h, func() *types.Block { return h.chain.Block(hash) })
}

// block returns nil if the block is not kept.
func (h *history) block(m *meter, hash common.Hash) (*types.Block, error) {
	return load(m, func() *types.Block { return h.readBlock(hash) }, blockMemory)
}

// readReceipts returns copies of a block's receipts, with all that follows from the
// block filled in, or nil if they are not kept.
func (h *history) readReceipts(block *types.Block) types.Receipts {
	return read(h, func() types.Receipts {
		kept := h.chain.Receipts(block.Hash())
		copies := make(types.Receipts, len(kept))
		for i, r := range kept {
			logs := make([]*types.Log, len(r.Logs))
			for j, log := range r.Logs {
				logs[j] = &types.Log{Address: log.Address, Topics: log.Topics, Data: log.Data}
			}
			copies[i] = &types.Receipt{Status: r.Status, PostState: r.PostState, CumulativeGasUsed: r.CumulativeGasUsed, Logs: logs}
		}
		config := h.chain.Config()
		if copies.DeriveFields(config, block.Hash(), block.NumberU64(), block.Time(), block.BaseFee(), blobBaseFee(config, block.Header()), block.Transactions()) != nil {
			return nil // there is not one for each transaction
		}
		return copies
	})
}

func (h *history) receipts(m *meter, block *types.Block) (types.Receipts, error) {
	receipts, err := load(m, func() types.Receipts { return h.readReceipts(block) }, receiptsMemory)
	if err == nil && receipts == nil {
		err = pruned(h.chain)
	}
	return receipts, err
}

// eachLog calls visit for the logs of a block from an index on, until that returns false.
func (h *history) eachLog(m *meter, hash common.Hash, from int, visit func(*types.Log) bool) error {
	defer func(before int) { m.free(m.working - before) }(m.working)
	found, err := load(m, func() blockLogs { return h.logs(hash) }, func(l blockLogs) int { return l.bytes })
	if err == nil && found.logs == nil {
		err = pruned(h.chain)
	}
	for _, log := range found.logs[min(from, len(found.logs)):] {
		if !visit(log) {
			break
		}
	}
	return err
}

// logs has a nil list if the block is not kept. A block is read under the lock, so
// that all who want its logs wait for one read.
func (h *history) logs(hash common.Hash) blockLogs {
	h.mu.Lock()
	defer h.mu.Unlock()
	found, kept := h.recent.Get(hash)
	if kept {
		return found
	}
	block := h.readBlock(hash)
	if block == nil {
		return found
	}
	receipts := h.readReceipts(block)
	if receipts == nil {
		return found
	}
	found.logs = []*types.Log{}
	for _, receipt := range receipts {
		found.logs = append(found.logs, receipt.Logs...)
	}
	found.bytes = 256 + sum(found.logs, logMemory)
	for h.logBytes += found.bytes; h.logBytes > recentLogBytes && h.recent.Len() > 0; {
		_, oldest, _ := h.recent.RemoveOldest()
		h.logBytes -= oldest.bytes
	}
	h.recent.Add(hash, found)
	return found
}
