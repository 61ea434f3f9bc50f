package node

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
)

// eachWin calls act some time ahead of each slot that the node wins and is to fill,
// until ctx ends. It starts with the next slot, so a restart cannot make two
// blocks for one.
func (d *devnet) eachWin(ctx context.Context, ahead time.Duration, act func(parent *chain.State, slot uint64, producer common.Address)) {
	producer := crypto.PubkeyToAddress(d.config.ProducerKey.PublicKey)
	for slot := uint64(0); ; {
		slot = d.schedule.NextWin(producer, max(slot, d.schedule.SlotAt(time.Now())))
		select {
		case <-time.After(time.Until(d.schedule.Start(slot)) - ahead):
		case <-ctx.Done():
			return
		}
		orders, parent := d.orders.Load(), d.ledger.Head()
		stopped := orders == nil || orders.Paused || orders.StopAt > 0 && parent.Header().Number.Uint64() >= orders.StopAt
		// If another winner's block is already here, the slot is taken.
		if !stopped && parent.Header().Time < d.schedule.Timestamp(slot) {
			act(parent, slot, producer)
		}
	}
}

// produce makes a block in each slot that the node wins, until ctx ends.
func (d *devnet) produce(ctx context.Context) {
	d.eachWin(ctx, 0, func(parent *chain.State, slot uint64, producer common.Address) {
		switch err := d.produceIn(ctx, parent, slot, producer); {
		case err == nil || ctx.Err() != nil:
		case errors.Is(err, chain.ErrNoParent):
			// A sync may take the head so far, while a block is built, that its parent is gone.
		case errors.Is(err, peers.ErrNoPeer):
			// watchProviders says so, once.
		case build.IsMissing(err) || errors.Is(err, context.DeadlineExceeded):
			d.config.Log.Warn("A block, or the state for it, was not ready in time", "slot", slot, "err", err)
		default:
			d.config.Log.Error("Cannot produce a block", "slot", slot, "err", err)
		}
	})
}

// mine makes a block and its full witness on the full state.
func (d *devnet) mine(ctx context.Context, parent *chain.State, slot uint64, producer common.Address) (*types.Block, *protocol.Witness, error) {
	block, err := d.geth.Build(parent.Header(), d.schedule.Timestamp(slot), producer)
	if err != nil {
		return nil, nil, err
	}
	full, err := d.server.FullWitness(ctx, block)
	return block, full, err
}

func (d *devnet) produceIn(ctx context.Context, parent *chain.State, slot uint64, producer common.Address) error {
	makeBlock := d.mine
	if d.geth == nil {
		makeBlock = d.buildOnCache
	}
	block, full, err := makeBlock(ctx, parent, slot, producer)
	if err != nil {
		return err
	}
	sealed, err := slots.Sign(block.Header(), d.config.ProducerKey)
	if err != nil {
		return err
	}
	// The block is stored before anyone hears of it: its producer is the one who
	// brings back its transactions if it is abandoned.
	produced := ledger.Produced(block, sealed.Seal, full.Witness)
	if err := d.ledger.Import(ctx, nil, produced); err != nil {
		return err
	}
	d.server.Push(ctx, produced.Ref(), full)
	return nil
}
