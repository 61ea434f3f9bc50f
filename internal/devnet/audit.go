package devnet

import (
	"context"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/report"
)

// batchSize is the number of requests sent in one.
const batchSize = 100

// callEach calls a method once for each list of parameters, and hands the results to use.
func callEach[T any](ctx context.Context, client *rpc.Client, method string, count int, params func(i int) []any, use func(i int, result T)) error {
	for first := 0; first < count; first += batchSize {
		results := make([]T, min(batchSize, count-first))
		batch := make([]rpc.BatchElem, len(results))
		for i := range batch {
			batch[i] = rpc.BatchElem{Method: method, Args: params(first + i), Result: &results[i]}
		}
		if err := client.BatchCallContext(ctx, batch); err != nil {
			return fmt.Errorf("%s: %w", method, err)
		}
		for i, call := range batch {
			if call.Error != nil {
				return fmt.Errorf("%s%v: %w", method, call.Args, call.Error)
			}
			use(first+i, results[i])
		}
	}
	return nil
}

// awaitPools waits until each producer has every acknowledged transaction that is
// not on the chain yet. Of the others it is not asked, since a shallow one may have
// pruned or skipped their blocks. What never arrives, the audit finds lost.
func (n *Network) awaitPools(ctx context.Context) error {
	_, chain, err := n.readChain(ctx)
	if err != nil {
		return err
	}
	waiting, _ := chain.broken()
	for _, m := range n.members[:n.config.allProducers()] {
		missing := waiting
		arrived := poll(ctx, agreePatience, func() bool {
			client := n.client(m)
			var still []common.Hash
			params := func(i int) []any { return []any{missing[i]} }
			if client == nil || callEach(ctx, client, "eth_getRawTransactionByHash", len(missing), params, func(i int, tx hexutil.Bytes) {
				if len(tx) == 0 {
					still = append(still, missing[i])
				}
			}) != nil {
				return false
			}
			missing = still
			return len(missing) == 0
		})
		if !arrived {
			n.change(func() { n.note("%s never got %s", m.name, report.CountOf(len(missing), "acknowledged transaction")) })
			break
		}
	}
	return nil
}

// ledger counts the transactions of a chain, and how often each promised one is among them.
type ledger struct {
	transactions int
	promised     map[common.Hash]int
}

// readChain reads the chain of the first node that is up and surely keeps all of it,
// up to the height that it last gave.
func (n *Network) readChain(ctx context.Context) (height uint64, chain *ledger, err error) {
	n.mu.Lock()
	source := n.members[max(0, slices.IndexFunc(n.members, func(m *member) bool {
		return m.state == Running && !m.silent && m.kind.role().Needs() == protocol.NoWitness
	}))]
	client, height, promised := source.client, source.status.Height, n.promised
	n.mu.Unlock()
	if client == nil {
		return height, &ledger{}, nil
	}
	if chain, err = readLedger(ctx, client, n.genesis.Ethereum.Number, height, promised); err != nil {
		return 0, nil, fmt.Errorf("reading the chain of %s: %w", source.name, err)
	}
	return height, chain, nil
}

// readLedger reads a node's chain from after the genesis block up to a height.
func readLedger(ctx context.Context, client *rpc.Client, genesis, height uint64, promised []common.Hash) (*ledger, error) {
	l := &ledger{promised: make(map[common.Hash]int, len(promised))}
	for _, tx := range promised {
		l.promised[tx] = 0
	}
	type block struct {
		Transactions []common.Hash `json:"transactions"`
	}
	params := func(i int) []any { return []any{hexutil.Uint64(genesis + 1 + uint64(i)), false} }
	return l, callEach(ctx, client, "eth_getBlockByNumber", int(max(height, genesis)-genesis), params, func(_ int, b block) {
		l.transactions += len(b.Transactions)
		for _, tx := range b.Transactions {
			if _, ok := l.promised[tx]; ok {
				l.promised[tx]++
			}
		}
	})
}

// broken returns the promised transactions that the chain lacks, and those that it repeats.
func (l *ledger) broken() (lost, repeated []common.Hash) {
	lost, repeated = []common.Hash{}, []common.Hash{}
	for tx, count := range l.promised {
		switch {
		case count == 0:
			lost = append(lost, tx)
		case count > 1:
			repeated = append(repeated, tx)
		}
	}
	slices.SortFunc(lost, common.Hash.Cmp)
	slices.SortFunc(repeated, common.Hash.Cmp)
	return lost, repeated
}
