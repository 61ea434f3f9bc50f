package replay

import (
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

	last       *chain.State // of the last block that was made from proofs, or nil
	fromProofs int          // blocks
}

// get is an upstream.WitnessFunc.
func (w *witnesses) get(ctx context.Context, block *types.Block) (full *proof.Witness, err error) {
	refusal := w.client.Guessing().Witness(ctx, block.Header(), func(witness *proof.Witness) error {
		full = witness
		return nil
	})
	if refusal == nil || ctx.Err() != nil {
		return full, refusal
	}
	// A transaction remembers its sender, and the replay is yet to time the recovery.
	apart, encoded := new(types.Block), []byte(nil)
	if encoded, err = rlp.EncodeToBytes(block); err == nil {
		err = rlp.DecodeBytes(encoded, apart)
	}
	if err == nil {
		full, err = w.prove(ctx, apart)
	}
	if err != nil {
		return nil, fetch.NeitherWay(refusal, err)
	}
	w.fromProofs++
	return full, nil
}

// prove has a witness for an invalid block too: the verdict is left to the replay.
func (w *witnesses) prove(ctx context.Context, block *types.Block) (_ *proof.Witness, err error) {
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
