package replay

import (
	"cmp"
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// witnesses gets full witnesses from a node. Where the node has none they are made from
// proofs, on a cache of their own, so that the calls are those of a node with that cache.
type witnesses struct {
	client   *upstream.Client
	rules    *params.ChainConfig
	settings statecache.Settings

	ways       fetch.Ways
	last       *chain.State // of the last block that was made from proofs, or nil
	fromProofs int          // blocks
}

// get is an upstream.WitnessFunc.
func (w *witnesses) get(ctx context.Context, block *types.Block) (full *proof.Witness, err error) {
	err = w.ways.Try(ctx, func() error {
		return w.client.Guessing().Witness(ctx, block.Header(), func(witness *proof.Witness) error {
			full = witness
			return nil
		})
	}, func() (err error) {
		if full, err = w.prove(ctx, block); err == nil {
			w.fromProofs++
		}
		return err
	})
	return full, err
}

// prove has a witness for an invalid block too: the verdict is left to the replay.
func (w *witnesses) prove(ctx context.Context, original *types.Block) (*proof.Witness, error) {
	block, err := withoutSenders(original)
	if err != nil {
		return nil, err
	}
	parent := w.last
	if parent == nil || parent.Hash() != block.ParentHash() {
		if parent, err = fetch.ColdParent(ctx, w.client, w.rules, w.settings, block); err != nil {
			return nil, err
		}
	}
	source, err := fetch.Block(ctx, w.client, w.rules, parent, block, spool.New(nil))
	if err != nil {
		return nil, err
	}
	full, _, err := parent.Stateless().Prove(ctx, block, source)
	if errors.As(err, new(*chain.InvalidBlockError)) {
		return full, nil
	}
	if err != nil {
		return nil, err
	}
	result, err := parent.Validate(ctx, block, source)
	if err != nil {
		return nil, err
	}
	w.last = result.State
	return full, nil
}

// withoutSenders copies a block. A transaction remembers its sender, and the replay is
// yet to time the recovery.
func withoutSenders(block *types.Block) (*types.Block, error) {
	var body types.Body
	encoded, err := rlp.EncodeToBytes(block.Body())
	if err := cmp.Or(err, rlp.DecodeBytes(encoded, &body)); err != nil {
		return nil, err
	}
	return block.WithBody(body), nil
}
