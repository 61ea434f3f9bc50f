package node

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// produce makes a block in each slot that the node wins, until ctx ends. It
// starts with the next slot, so a restart cannot make two for one.
func (n *Node) produce(ctx context.Context) {
	address := crypto.PubkeyToAddress(n.config.ProducerKey.PublicKey)
	for slot := uint64(0); ; {
		slot = n.schedule.NextWin(address, max(slot, n.schedule.SlotAt(time.Now())))
		select {
		case <-time.After(time.Until(n.schedule.Start(slot))):
		case <-ctx.Done():
			return
		}
		// A sync may take the head so far, while a block is built, that its parent is gone.
		if err := n.produceIn(ctx, slot); err != nil && ctx.Err() == nil && !errors.Is(err, chain.ErrNoParent) {
			n.config.Log.Error("Cannot produce a block", "slot", slot, "err", err)
		}
	}
}

func (n *Node) produceIn(ctx context.Context, slot uint64) error {
	orders, parent, timestamp := n.orders.Load(), n.ledger.Head().Header(), n.schedule.Timestamp(slot)
	// If another winner's block is already here, the slot is taken.
	if orders == nil || orders.Paused || orders.StopAt > 0 && parent.Number.Uint64() >= orders.StopAt || parent.Time >= timestamp {
		return nil
	}
	block, err := n.geth.Build(parent, timestamp, crypto.PubkeyToAddress(n.config.ProducerKey.PublicKey))
	if err != nil {
		return err
	}
	sealed, err := consensus.Sign(block.Header(), n.config.ProducerKey)
	if err != nil {
		return err
	}
	full, err := n.server.FullWitness(ctx, block)
	if err != nil {
		return err
	}
	// The block is stored before anyone hears of it: its producer is the one who
	// brings back its transactions if it is abandoned.
	produced := ledger.Produced(block, sealed.Seal, full)
	if err := n.ledger.Import(ctx, nil, produced); err != nil {
		return err
	}
	body := n.store.Body(produced.Ref())
	witnesses := map[protocol.WitnessKind][]byte{
		protocol.Stripped: n.store.Witness(produced.Ref()),
		protocol.Full:     full.Encode(),
	}
	for _, peer := range n.network.All() {
		peer.SendBlock(protocol.Block{Sealed: sealed, Body: body, Witness: witnesses[peer.Role().Needs()]})
	}
	return nil
}
