package upstream

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/proof"
)

// Follow is the last block of a range that has no end.
const Follow = math.MaxUint64

// errUnsettled means that the node's answers do not fit together, as when it
// changes branch between two of them.
var errUnsettled = errors.New("the node's answers about it do not fit together")

// maxReorg is how many blocks back a change of branch is followed.
const maxReorg = 256

// WitnessFunc returns a block's full witness, whose first header is the parent's.
type WitnessFunc func(context.Context, *types.Block) (*proof.Witness, error)

// Pairs yields the blocks from one number to another, with their witnesses, and
// stops after the first error. When the node changes branch it goes back, at
// most to from, and yields the new branch, so a pair's parent is not always
// the pair before it. With Follow it waits for new blocks until ctx is done.
func (c *Client) Pairs(ctx context.Context, from, to uint64, witness WitnessFunc) iter.Seq2[*blockjson.Pair, error] {
	return func(yield func(*blockjson.Pair, error) bool) {
		f := follower{client: c, witness: witness, next: max(from, 1), yielded: make(map[uint64]common.Hash)}
		if err := f.run(ctx, to, yield); err != nil {
			yield(nil, err)
		}
	}
}

// follower walks the node's canonical chain.
type follower struct {
	client  *Client
	witness WitnessFunc
	next    uint64
	head    uint64                 // as last heard
	yielded map[uint64]common.Hash // the latest blocks, by number
}

func (f *follower) run(ctx context.Context, to uint64, yield func(*blockjson.Pair, error) bool) (err error) {
	if f.head, err = f.client.Head(ctx); err != nil {
		return err
	}
	switch {
	case to < f.next:
		return fmt.Errorf("there are no blocks to validate from %d to %d", f.next, to)
	case to > f.head && to != Follow:
		return fmt.Errorf("the node at %s has blocks only up to %d, not up to %d", f.client, f.head, to)
	}
	for failures := 0; f.next <= to; {
		if to == Follow {
			if err := f.await(ctx); err != nil {
				return err
			}
		}
		number := f.next
		pair, err := f.step(ctx)
		switch {
		case pair != nil:
			if failures = 0; !yield(pair, nil) {
				return nil
			}
		case err == nil:
		case failures+1 < f.client.timing.tries && (errors.Is(err, ErrNotFound) || errors.Is(err, errUnsettled)):
			failures, f.head = failures+1, 0 // the new branch may be shorter
			if err := sleep(ctx, f.client.timing.firstPause<<failures); err != nil {
				return err
			}
		default:
			return fmt.Errorf("block %d: %w", number, err)
		}
	}
	return nil
}

// await returns once the node claims to have the next block.
func (f *follower) await(ctx context.Context) (err error) {
	for first := true; err == nil && f.head < f.next; first = false {
		if !first {
			err = sleep(ctx, f.client.timing.poll)
		}
		if err == nil {
			f.head, err = f.client.Head(ctx)
		}
	}
	return err
}

// step fetches the next pair. If that block is not a child of the one yielded
// before, it steps back instead, and returns nil.
func (f *follower) step(ctx context.Context) (*blockjson.Pair, error) {
	block, err := f.client.BlockByNumber(ctx, f.next)
	if err != nil {
		return nil, err
	}
	if parent, known := f.yielded[f.next-1]; known && parent != block.ParentHash() {
		f.next--
		return nil, nil
	}
	if f.yielded[f.next] == block.Hash() { // stepped back for nothing
		f.next++
		return nil, errUnsettled
	}
	witness, err := f.witness(ctx, block)
	if err != nil {
		return nil, err
	}
	f.yielded[f.next] = block.Hash()
	delete(f.yielded, f.next-maxReorg)
	f.next++
	delete(f.yielded, f.next) // of the branch that was left
	return &blockjson.Pair{Block: block, Parent: witness.Headers[0], Witness: witness}, nil
}
