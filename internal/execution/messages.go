package execution

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
)

// messages turns a block's transactions into messages, which is mostly
// recovering their senders, on the other cores and just ahead of the EVM. When
// the EVM catches up with them, its own core joins in.
type messages struct {
	block   *Block
	txs     types.Transactions
	made    []message
	claimed atomic.Int64 // how many a core has started on
	workers sync.WaitGroup
	parties []common.Address // scratch
}

type message struct {
	once  sync.Once
	ready atomic.Bool
	msg   *core.Message
	err   error
}

// transactionsPerWorker is the fewest that pay for a goroutine.
const transactionsPerWorker = 4

func startMessages(block *Block, txs types.Transactions) *messages {
	m := &messages{block: block, txs: txs, made: make([]message, len(txs))}
	for range min(runtime.GOMAXPROCS(0), len(txs)/transactionsPerWorker) - 1 {
		m.workers.Go(func() {
			for m.makeNext() {
			}
		})
	}
	return m
}

// makeNext makes the first message that no core has claimed, if there is one.
func (m *messages) makeNext() bool {
	i := int(m.claimed.Add(1) - 1)
	if i < len(m.txs) {
		m.make(i)
	}
	return i < len(m.txs)
}

// make makes a message, or waits for the core that is making it.
func (m *messages) make(i int) {
	made := &m.made[i]
	made.once.Do(func() {
		made.msg, made.err = core.TransactionToMessage(m.txs[i], m.block.signer, m.block.header.BaseFee)
		made.ready.Store(true)
	})
}

// get returns a message, and adds the time until it was ready to a total.
func (m *messages) get(i int, waited *time.Duration) (*core.Message, error) {
	made := &m.made[i]
	if !made.ready.Load() {
		start := time.Now()
		for !made.ready.Load() && m.makeNext() {
		}
		m.make(i)
		*waited += time.Since(start)
	}
	return made.msg, made.err
}

// lookAhead is how many transactions' accounts are announced together.
const lookAhead = 32

// An expecter is a store that can use a hint, as a cache's batch can.
type expecter interface{ Expect([]common.Address) }

// announce tells the store whom the transactions from a first one on are from and to.
func (m *messages) announce(first int, waited *time.Duration) {
	store, ok := m.block.state.store.(expecter)
	if !ok {
		return
	}
	m.parties = m.parties[:0]
	for i := first; i < min(first+lookAhead, len(m.txs)); i++ {
		if msg, err := m.get(i, waited); err == nil && msg.To != nil {
			m.parties = append(m.parties, msg.From, *msg.To)
		}
	}
	store.Expect(m.parties)
}

func (m *messages) stop() {
	m.claimed.Add(int64(len(m.txs)))
	m.workers.Wait()
}

// ApplyAll runs transactions that must all be valid: side by side under a plan,
// and otherwise in turn. It also returns how long the EVM stood still for the
// recovery of their senders.
func (b *Block) ApplyAll(txs types.Transactions) (waited time.Duration, err error) {
	if b.state.step != nil {
		return b.applySideBySide(txs)
	}
	messages := startMessages(b, txs)
	defer messages.stop()
	for i, tx := range txs {
		if i%lookAhead == 0 {
			messages.announce(i, &waited)
		}
		msg, err := messages.get(i, &waited)
		if err == nil {
			_, _, err = b.ApplyMessage(tx, msg)
		}
		if err != nil {
			return waited, fmt.Errorf("could not apply tx %d [%v]: %w", i, tx.Hash().Hex(), err)
		}
	}
	return waited, nil
}
