package node

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/spool"
)

// These methods make the backend an rpcapi.Witnesses.

func (b backend) StoredWitness(block common.Hash) spool.Witness {
	ref, _ := b.store.Find(block)
	witness, err := b.ledger.StoredWitness(ref)
	if err != nil {
		return nil
	}
	return witness
}

func (b backend) WitnessFileBytes(block common.Hash) int {
	ref, _ := b.store.Find(block)
	return b.store.WitnessFileBytes(ref)
}

func (b backend) FetchWitness(ctx context.Context, block *types.Block) (spool.Witness, error) {
	full, err := b.server.FullWitness(ctx, block)
	if err != nil {
		return nil, err
	}
	return full.Witness, nil
}
