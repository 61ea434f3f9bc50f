package chain

import (
	"iter"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/hardware/cores"
)

// RecoverSenders recovers the senders of a block's transactions on every core.
// The transactions remember them, so calling it ahead of time takes the work
// off validation, which is also where a bad signature is reported.
func RecoverSenders(config *params.ChainConfig, block *types.Block) {
	const perJob = 4 // fewer do not pay for a goroutine
	txs := block.Transactions()
	signer := types.MakeSigner(config, block.Number(), block.Time())
	_ = cores.Share((len(txs)+perJob-1)/perJob, func(jobs iter.Seq[int]) error { // no job fails
		for job := range jobs {
			for _, tx := range txs[job*perJob : min((job+1)*perJob, len(txs))] {
				_, _ = types.Sender(signer, tx)
			}
		}
		return nil
	})
}
