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

func (n *Node) builder() *build.Builder {
	fill := slots.FillTime(n.schedule.BlockTime())
	return &build.Builder{Supply: n.supply, FillTime: fill, SiblingTime: fill / 2}
}

func (n *Node) draft(parent *chain.State, slot uint64, producer common.Address) build.Draft {
	return build.Draft{
		Rules: n.config.Genesis.Ethereum.Config, Parent: parent, Time: n.schedule.Timestamp(slot), Coinbase: producer,
		Random: slots.Random(parent.Header(), producer),
	}
}

// buildOnCache makes a block and its full witness with no state database.
func (n *Node) buildOnCache(ctx context.Context, parent *chain.State, slot uint64, producer common.Address) (*types.Block, *protocol.Witness, error) {
	building, cancel := context.WithTimeout(ctx, n.schedule.BlockTime()+maxLateness)
	defer cancel()
	built, err := n.builder().Build(building, n.draft(parent, slot, producer), n.pool.Pending())
	if err != nil {
		return nil, nil, err
	}
	if built.Postponed > 0 {
		n.config.Log.Debug("Transactions wait for their state", "block", built.Number(), "senders", built.Postponed)
	}
	full, result, err := built.FullWitness(ctx)
	if err != nil {
		return nil, nil, err
	}
	n.supply.CountBuilt(built.Block)
	return built.Block, &protocol.Witness{Witness: full, Redeployed: result.Redeployed}, nil
}

// rehearse fetches, ahead of each slot that the node wins, what its block will lack.
func (n *Node) rehearse(ctx context.Context) {
	n.eachWin(ctx, min(n.schedule.BlockTime()/2, maxRehearsalLead), func(parent *chain.State, slot uint64, producer common.Address) {
		ctx, cancel := context.WithTimeout(ctx, rehearsalTime)
		defer cancel()
		if err := n.builder().Rehearse(ctx, n.draft(parent, slot, producer), n.pool.Pending()); err != nil {
			n.config.Log.Debug("Cannot fetch all that a block will need", "slot", slot, "err", err)
		}
	})
}

// watchProviders says when the node has lost its last provider, and when it has one again.
func (n *Node) watchProviders(ctx context.Context) {
	tick := time.NewTicker(providerPatience / 5)
	defer tick.Stop()
	for content := time.Now(); ; {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		connected := len(n.supply.Providers()) > 0
		if orders := n.orders.Load(); connected || orders == nil || orders.Paused {
			content = time.Now()
		}
		switch {
		case connected && n.noProvider.Swap(false):
			n.config.Log.Warn("A provider is in reach again")
		case time.Since(content) > providerPatience && !n.noProvider.Swap(true):
			n.config.Log.Warn("No provider is in reach: blocks and transactions that need state beyond the cache wait until one is")
		default:
			continue
		}
		n.config.Report(control.Event{NoProvider: new(!connected)})
	}
}
