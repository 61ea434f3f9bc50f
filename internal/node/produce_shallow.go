package node

import (
	"context"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
)

// A shallow producer's slot, and the one before it:
//
//	───────────┬─────────────────────┬─ its slot ─────────┬──────────┬─────────
//	           │ rehearse: fetch     │ fill the block     │ siblings │ seal
//	           │ what is missing     │ from what is here  │          │ and push
//	      half a slot before        start             half a slot at most
const (
	maxRehearsalLead = 2 * time.Second
	// A rehearsal may outlast its slot. What it fetches then serves the next.
	rehearsalTime = 10 * time.Second
	// maxLateness is how long after its slot a block may wait for the system calls' state.
	maxLateness = time.Second
	// providerPatience is how long no provider may be connected before the node says so.
	providerPatience = 500 * time.Millisecond
)

func (d *devnet) newBuilder() *build.Builder {
	fill := slots.FillTime(d.schedule.BlockTime())
	return &build.Builder{Supply: d.supply, StateTime: d.schedule.BlockTime() + maxLateness, FillTime: fill, SiblingTime: fill / 2}
}

func (d *devnet) draft(parent *chain.State, slot uint64, producer common.Address) build.Draft {
	return build.Draft{
		Rules: d.config.Genesis.Ethereum.Config, BlockTime: d.schedule.BlockTime(), Parent: parent,
		Time: d.schedule.Timestamp(slot), Coinbase: producer, Random: slots.Random(parent.Header(), producer),
	}
}

// buildOnCache makes a block and its full witness with no state database.
func (d *devnet) buildOnCache(ctx context.Context, parent *chain.State, slot uint64, producer common.Address) (*types.Block, *protocol.Witness, error) {
	built, err := d.builder.Build(ctx, d.draft(parent, slot, producer), d.pool.Pending())
	if err != nil {
		return nil, nil, err
	}
	if built.Postponed > 0 {
		d.config.Log.Debug("Transactions wait for their state", "block", built.Number(), "senders", built.Postponed)
	}
	full, err := built.FullWitness(ctx)
	if err != nil {
		return nil, nil, err
	}
	d.supply.CountBuilt(built.Block)
	return built.Block, full, nil
}

// rehearse fetches, ahead of each slot that the node wins, what its block will lack.
func (d *devnet) rehearse(ctx context.Context) {
	d.eachWin(ctx, min(d.schedule.BlockTime()/2, maxRehearsalLead), func(parent *chain.State, slot uint64, producer common.Address) {
		ctx, cancel := context.WithTimeout(ctx, rehearsalTime)
		defer cancel()
		if err := d.builder.Rehearse(ctx, d.draft(parent, slot, producer), d.pool.Pending()); err != nil {
			d.config.Log.Debug("Cannot fetch all that a block will need", "slot", slot, "err", err)
		}
	})
}

// watchProviders says when the node has lost its last provider, and when it has one again.
func (d *devnet) watchProviders(ctx context.Context) {
	tick := time.NewTicker(providerPatience / 5)
	defer tick.Stop()
	for content := time.Now(); ; {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		connected := len(d.supply.Providers()) > 0
		if orders := d.orders.Load(); connected || orders == nil || orders.Paused {
			content = time.Now()
		}
		switch {
		case connected && d.noProvider.Swap(false):
			d.config.Log.Warn("A provider is in reach again")
		case time.Since(content) > providerPatience && !d.noProvider.Swap(true):
			d.config.Log.Warn("No provider is in reach: blocks and transactions that need state beyond the cache wait until one is")
		default:
			continue
		}
		d.config.Report(control.Event{NoProvider: new(!connected)})
	}
}
