package rpcapi

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

// headerByNumber returns nil for a block that is yet to come. The tags latest and
// pending are left to [ethAPI.header].
func headerByNumber(chain Chain, number rpc.BlockNumber) (*types.Header, error) {
	var (
		hash  common.Hash
		found bool
	)
	switch number {
	case rpc.SafeBlockNumber:
		hash, found = chain.Safe()
	case rpc.FinalizedBlockNumber:
		hash, found = chain.Finalized()
	case rpc.EarliestBlockNumber:
		hash, found = chain.CanonicalHash(chain.First())
	default:
		hash, found = chain.CanonicalHash(uint64(number))
	}
	if found {
		if header := chain.Header(hash); header != nil {
			return header, nil
		}
	}
	switch {
	case number < 0:
		return nil, fmt.Errorf("%v block not found", number)
	case uint64(number) < chain.Oldest():
		return nil, pruned(chain)
	}
	return nil, nil
}

// header returns the header that a request names, by default the head's, or nil. Which
// block is next is not for one node to say, so the head stands in for the pending one.
func (api *ethAPI) header(name *rpc.BlockNumberOrHash) (*types.Header, error) {
	if name == nil {
		return api.latest()
	}
	if number, ok := name.Number(); ok {
		if number == rpc.LatestBlockNumber || number == rpc.PendingBlockNumber {
			return api.latest()
		}
		return headerByNumber(api.backend, number)
	}
	hash, _ := name.Hash()
	header := api.backend.Header(hash)
	if header == nil {
		return nil, api.refuseForked(hash)
	}
	if name.RequireCanonical {
		if canonical, _ := api.backend.CanonicalHash(header.Number.Uint64()); canonical != hash {
			return nil, errNotCanonical
		}
	}
	return header, nil
}

// refuseForked returns an error for the block that the chain is a fork of, so that
// whoever follows the parents' hashes learns where the rest is.
func (api *ethAPI) refuseForked(hash common.Hash) error {
	if first := api.backend.First(); first > 0 {
		if header, _ := headerByNumber(api.backend, rpc.EarliestBlockNumber); header != nil && header.ParentHash == hash {
			return pruned(api.backend)
		}
	}
	return nil
}

// A blockFinder returns a block, or nil.
type blockFinder func(*meter) (*types.Block, error)

// named is like header.
func (api *ethAPI) named(name *rpc.BlockNumberOrHash) blockFinder {
	return func(m *meter) (*types.Block, error) {
		header, err := api.header(name)
		if header == nil {
			return nil, err
		}
		block, err := api.history.block(m, header.Hash())
		if block == nil && err == nil {
			err = pruned(api.backend)
		}
		return block, err
	}
}

func (api *ethAPI) numbered(number rpc.BlockNumber) blockFinder {
	return api.named(&rpc.BlockNumberOrHash{BlockNumber: &number})
}

func (api *ethAPI) hashed(hash common.Hash) blockFinder {
	return func(m *meter) (*types.Block, error) {
		block, err := api.history.block(m, hash)
		if block == nil && err == nil {
			err = api.refuseForked(hash)
		}
		return block, err
	}
}

// withBlock answers with what show makes of a block, or with null if there is none.
func withBlock[T any](ctx context.Context, api *ethAPI, find blockFinder, show func(*meter, *types.Block) (T, error)) (T, error) {
	return metered(ctx, api, readTimeout, func(m *meter) (none T, err error) {
		block, err := find(m)
		if block == nil {
			return none, err
		}
		return show(m, block)
	})
}

func (api *ethAPI) BlockNumber() (hexutil.Uint64, error) {
	head, err := api.latest()
	if err != nil {
		return 0, err
	}
	return hexutil.Uint64(head.Number.Uint64()), nil
}

func (api *ethAPI) GetHeaderByNumber(number rpc.BlockNumber) (*headerJSON, error) {
	header, err := api.header(&rpc.BlockNumberOrHash{BlockNumber: &number})
	return newHeaderJSON(header), err
}

func (api *ethAPI) GetHeaderByHash(hash common.Hash) (*headerJSON, error) {
	header, err := api.header(&rpc.BlockNumberOrHash{BlockHash: &hash})
	return newHeaderJSON(header), err
}

func (api *ethAPI) GetBlockByNumber(ctx context.Context, number rpc.BlockNumber, full bool) (*blockJSON, error) {
	return api.showBlock(ctx, api.numbered(number), full)
}

func (api *ethAPI) GetBlockByHash(ctx context.Context, hash common.Hash, full bool) (*blockJSON, error) {
	return api.showBlock(ctx, api.hashed(hash), full)
}

func (api *ethAPI) showBlock(ctx context.Context, find blockFinder, full bool) (*blockJSON, error) {
	return withBlock(ctx, api, find, func(m *meter, block *types.Block) (*blockJSON, error) {
		return newBlockJSON(api.backend.Config(), block, full), m.write(blockSize(block, full))
	})
}

func (api *ethAPI) GetBlockTransactionCountByNumber(ctx context.Context, number rpc.BlockNumber) (*hexutil.Uint, error) {
	return count(ctx, api, api.numbered(number), (*types.Block).Transactions)
}

func (api *ethAPI) GetBlockTransactionCountByHash(ctx context.Context, hash common.Hash) (*hexutil.Uint, error) {
	return count(ctx, api, api.hashed(hash), (*types.Block).Transactions)
}

func (api *ethAPI) GetUncleCountByBlockNumber(ctx context.Context, number rpc.BlockNumber) (*hexutil.Uint, error) {
	return count(ctx, api, api.numbered(number), (*types.Block).Uncles)
}

func (api *ethAPI) GetUncleCountByBlockHash(ctx context.Context, hash common.Hash) (*hexutil.Uint, error) {
	return count(ctx, api, api.hashed(hash), (*types.Block).Uncles)
}

func (api *ethAPI) GetUncleByBlockNumberAndIndex(ctx context.Context, number rpc.BlockNumber, index hexutil.Uint) (*blockJSON, error) {
	return api.uncle(ctx, api.numbered(number), index)
}

func (api *ethAPI) GetUncleByBlockHashAndIndex(ctx context.Context, hash common.Hash, index hexutil.Uint) (*blockJSON, error) {
	return api.uncle(ctx, api.hashed(hash), index)
}

func (api *ethAPI) uncle(ctx context.Context, find blockFinder, index hexutil.Uint) (*blockJSON, error) {
	return withBlock(ctx, api, find, func(_ *meter, block *types.Block) (*blockJSON, error) {
		if index >= hexutil.Uint(len(block.Uncles())) {
			return nil, nil
		}
		out := newBlockJSON(api.backend.Config(), types.NewBlockWithHeader(block.Uncles()[index]), false)
		out.Transactions = nil
		return out, nil
	})
}

func count[S ~[]E, E any](ctx context.Context, api *ethAPI, find blockFinder, list func(*types.Block) S) (*hexutil.Uint, error) {
	return withBlock(ctx, api, find, func(_ *meter, block *types.Block) (*hexutil.Uint, error) {
		return new(hexutil.Uint(len(list(block)))), nil
	})
}
