package upstream

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
)

// An upstream need have neither. The first has the smaller answer, but a hosted
// endpoint offers no debug_ method.
const (
	rawListMethod   = "debug_getRawBlockAccessList"
	blockListMethod = "eth_getBlockAccessList"
)

var errLateList = errors.New("the block's access list has not come in time")

// listedBlock returns the block with a hash or a number, and with its access list if the
// upstream gives that within patience of the block. The list only saves time, so it
// gets one try, and its failure is not the block's.
//
// Only the header tells whether there is a list. The upstream's last block stands in for
// it, so that from Amsterdam on the two calls go side by side.
func (c caller) listedBlock(ctx context.Context, method string, name any, patience time.Duration) (*types.Block, error) {
	var (
		list    []byte
		listing sync.WaitGroup
	)
	listCtx, stop := context.WithCancelCause(ctx)
	defer listing.Wait()
	defer stop(nil)
	ask := sync.OnceFunc(func() { listing.Go(func() { list = c.accessList(listCtx, name) }) })
	if c.listed.Load() {
		ask()
	}
	block, err := c.block(ctx, method, name, true)
	if err != nil {
		return nil, err
	}
	listed := block.BlockAccessListHash() != nil
	if c.listed.Store(listed); !listed {
		return block, nil
	}
	ask()
	defer time.AfterFunc(patience, func() { stop(errLateList) }).Stop()
	listing.Wait()
	if block = accesslist.Attach(block, list); list != nil && block.AccessList() == nil {
		c.failures.Add(1)
	}
	return block, nil
}

// accessList returns what the upstream gives as a block's list, in RLP, or nil.
func (c caller) accessList(ctx context.Context, name any) []byte {
	list, err := callFor[hexutil.Bytes](ctx, c, rawListMethod, name)
	if err != nil && ctx.Err() == nil && kindOf(err) != rateLimited {
		var text []byte
		if text, err = c.call(ctx, blockListMethod, name); err == nil {
			list, err = accesslist.FromRPC(text)
		}
	}
	if err != nil && errors.Is(context.Cause(ctx), errLateList) { // it would hold up every block
		c.noteLack(rawListMethod, err)
		c.noteLack(blockListMethod, err)
	}
	return list
}
