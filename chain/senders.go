package chain

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// RecoverSenders recovers the senders of a block's transactions on every core.
// The transactions remember them, so calling it ahead of time takes the work
// off validation, which is also where a bad signature is reported.
func RecoverSenders(config *params.ChainConfig, block *types.Block) {
	const perWorker = 4 // fewer do not pay for a goroutine
	txs := block.Transactions()
	signer := types.MakeSigner(config, block.Number(), block.Time())
	var next atomic.Int64
	work := func() {
		for i := next.Add(1) - 1; i < int64(len(txs)); i = next.Add(1) - 1 {
			_, _ = types.Sender(signer, txs[i])
		}
	}
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(txs)/perWorker) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
}
