package node

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/fork"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
)

// openFork opens a provider's state. With no upstream, that is what it has read so far.
func (d *devnet) openFork(ctx context.Context) (err error) {
	config := fork.Config{Dir: d.config.Datadir, Genesis: d.config.Genesis, Notice: func(text string) {
		d.config.Log.Warn("The fork's provider " + text)
		d.config.Report(control.Event{Notice: text})
	}}
	if urls := d.config.Real.Upstreams; len(urls) > 0 {
		if config.Upstream, err = upstream.ForFork(urls...); err != nil {
			return fmt.Errorf("--upstream: %w", err)
		}
		d.closers = append(d.closers, func() error { config.Upstream.Close(); return nil })
		config.Upstream.RequireChain(d.config.Genesis.Fork.ChainID)
	}
	if d.fork, err = fork.Open(ctx, config); err == nil {
		d.closers = append(d.closers, d.fork.Close)
	}
	return err
}

// gatherForFork gets what a block reads into a provider's state, if another provider has
// served its producer. The upstream comes last, since it may no longer prove that.
func (d *devnet) gatherForFork(ctx context.Context, block *types.Block) error {
	if started := d.server != nil; started && d.server.FetchFull(ctx, block, func(offered ledger.Witness) error {
		read, err := ledger.FullWitness(ctx, d.config.Genesis.Ethereum.Config, block, offered.Index)
		if read == nil {
			return err
		}
		parts, err := spool.Whole(read.Witness)
		if err != nil {
			return err
		}
		return d.fork.Add(parts)
	}) == nil {
		return nil
	}
	return d.fork.Gather(ctx, block)
}
