package geth

import (
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/miner"

	"github.com/shallownode/shallownode/internal/node/slots"
)

// Miner is go-ethereum's miner, choosing among transactions that its caller
// supplies. It is safe for concurrent use.
//
// go-ethereum's own pool has limits that the node's has not: 64 transactions
// behind a gap in an account's nonces, and one at a time from an account with an
// EIP-7702 delegation. To mine from it would make accepted transactions wait.
type Miner struct {
	// Pending returns each sender's transactions in order of nonce, in a map that
	// the miner may change. It must be set before the first Build.
	Pending func() map[common.Address][]*txpool.LazyTransaction

	blockTime time.Duration

	mu       sync.Mutex // held during a build
	supplied *suppliedPool
	pool     *txpool.TxPool
	miner    *miner.Miner
}

// suppliedPool is an empty pool that shows the miner transactions from elsewhere.
type suppliedPool struct {
	*legacypool.LegacyPool
	pending map[common.Address][]*txpool.LazyTransaction
}

func (p *suppliedPool) Pending(filter txpool.PendingFilter) (pending map[common.Address][]*txpool.LazyTransaction, count int) {
	if filter.BlobTxs {
		return nil, 0
	}
	for _, txs := range p.pending {
		count += len(txs)
	}
	return p.pending, count
}

type minerBackend struct {
	chain *core.BlockChain
	pool  *txpool.TxPool
}

func (b minerBackend) BlockChain() *core.BlockChain { return b.chain }
func (b minerBackend) TxPool() *txpool.TxPool       { return b.pool }

// NewMiner returns a miner that keeps the genesis block's gas limit, and adds
// transactions to a block for half a slot at most. The caller must close it.
func NewMiner(chain *core.BlockChain, blockTime time.Duration) (*Miner, error) {
	supplied := &suppliedPool{LegacyPool: legacypool.New(legacypool.DefaultConfig, chain)}
	pool, err := txpool.New(legacypool.DefaultConfig.PriceLimit, chain, []txpool.SubPool{supplied})
	if err != nil {
		return nil, err
	}
	config := miner.DefaultConfig
	config.GasCeil, config.Recommit = chain.Genesis().GasLimit(), slots.FillTime(blockTime)
	return &Miner{blockTime: blockTime, supplied: supplied, pool: pool, miner: miner.New(minerBackend{chain, pool}, config, chain.Engine())}, nil
}

// Close stops the miner's goroutines.
func (m *Miner) Close() error { return m.pool.Close() }

// Build returns a block of the best of the pending transactions.
func (m *Miner) Build(parent *types.Header, timestamp uint64, producer common.Address) (*types.Block, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.supplied.pending = m.Pending()
	defer func() { m.supplied.pending = nil }()
	// BuildPayload would also build an empty block, and go on in the background.
	// Given no transactions, this one takes the pool's, once.
	block, _, err := m.miner.BuildTestingPayload(&miner.BuildPayloadArgs{
		Parent:       parent.Hash(),
		Timestamp:    timestamp,
		FeeRecipient: producer,
		Random:       slots.Random(parent, producer),
		Withdrawals:  types.Withdrawals{},
		BeaconRoot:   slots.BeaconRoot(parent),
		SlotNum:      slots.Number(parent, timestamp, m.blockTime),
	}, nil, false, nil)
	return block, err
}
