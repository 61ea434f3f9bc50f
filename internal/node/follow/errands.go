package follow

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// A peer's consensus client may hear of a block before ours does, or before the
// upstream has made it its head. So a peer asks about blocks that the node does
// not have yet. An errand is the fetching of such a block.
const (
	// maxErrands is the number of blocks that are fetched at a time for peers.
	maxErrands = 8
	// fullWitnesses is the number of full witnesses that are kept for more peers to ask.
	fullWitnesses = 4
	// errandWait is how long a peer's request waits. A peer gives up after five seconds.
	errandWait = 4 * time.Second
)

var errBusy = errors.New("too many blocks are being fetched for peers")

// errand runs a task on a block that a peer has named.
func (f *Follower) errand(ctx context.Context, name string, hash common.Hash, task func(context.Context, *types.Block) error) error {
	return await(ctx, f.start(name+hash.Hex(), func(ctx context.Context) error {
		select {
		case f.errands <- struct{}{}:
			defer func() { <-f.errands }()
		default:
			return errBusy
		}
		block, err := f.block(ctx, hash)
		if err != nil {
			return err
		}
		f.fetched.Add(hash, block)
		return task(ctx, block)
	}))
}

// Fetch validates a block that a peer has asked about, if it is near to those
// that the node has. A peer's asking never makes the node skip blocks.
func (f *Follower) Fetch(ctx context.Context, hash common.Hash) {
	if f.executed(hash) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, errandWait)
	defer cancel()
	_ = f.errand(ctx, "fetch", hash, func(ctx context.Context, block *types.Block) error {
		if distance(block.NumberU64(), f.newest()) > staleDepth {
			return errTooFar
		}
		return f.link(ctx, block, maxWalk)
	})
}

// Block returns a block that the node does not have, for a peer, or nil.
func (f *Follower) Block(ctx context.Context, hash common.Hash) *protocol.Block {
	ctx, cancel := context.WithTimeout(ctx, errandWait)
	defer cancel()
	if f.errand(ctx, "block", hash, func(context.Context, *types.Block) error { return nil }) != nil {
		return nil
	}
	block, found := f.fetched.Get(hash)
	if !found {
		return nil
	}
	body, _ := rlp.EncodeToBytes(block.Body()) // it was decoded
	return &protocol.Block{Sealed: blockid.Sealed{Header: block.Header()}, Body: body}
}

// Await is Fetch for a node whose supplier is its peers. It only waits for a block
// that is about to be validated anyway, or peers would keep each other asking.
func (f *Follower) Await(ctx context.Context, hash common.Hash) {
	ctx, cancel := context.WithTimeout(ctx, errandWait/2)
	defer cancel()
	for {
		changed, wanted := f.Ledger.Changed(), f.wanted.Load()
		if f.executed(hash) || !f.offered.Contains(hash) && (wanted == nil || wanted.Head != hash) {
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// FullWitness returns, in the compact format, the least witness from which a node
// with no cache reaches a verdict on a recent block, which may be an invalid one.
// That needs no cache here either, only the supplier.
func (f *Follower) FullWitness(ctx context.Context, ref blockid.Ref) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, errandWait)
	defer cancel()
	if witness, kept := f.full.Get(ref.Hash); kept {
		return witness, nil
	}
	if err := f.errand(ctx, "prove", ref.Hash, f.prove); err != nil {
		return nil, err
	}
	if witness, kept := f.full.Get(ref.Hash); kept {
		return witness, nil
	}
	return nil, errBusy
}

func (f *Follower) prove(ctx context.Context, block *types.Block) error {
	if f.full.Contains(block.Hash()) {
		return nil
	}
	if block.NumberU64()+MaxGap < f.Ledger.HeadRef().Number {
		return fmt.Errorf("block %d: %w", block.NumberU64(), errTooFar)
	}
	asking, cancel := context.WithTimeout(ctx, f.Patience)
	defer cancel()
	return f.Supplier.Witness(asking, block, nil, func(full ledger.Witness) error {
		parent, err := full.Index.Header(block.ParentHash())
		if err != nil {
			return err
		}
		state, err := ledger.Stateless(f.Rules, parent)
		if err != nil {
			return err
		}
		least, _, err := state.Prove(ctx, block, full.Index)
		if least == nil {
			return err
		}
		f.full.Add(block.Hash(), least.EncodeCompact())
		return nil
	})
}
