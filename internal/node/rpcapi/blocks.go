package rpcapi

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

// blockByNumber returns nil for a block that is yet to come. A node that builds
// no blocks has no pending one, so the head stands in for it.
func blockByNumber(backend Backend, number rpc.BlockNumber) (*types.Block, error) {
	switch number {
	case rpc.LatestBlockNumber, rpc.PendingBlockNumber:
		return backend.Block(backend.Head().Hash()), nil
	case rpc.SafeBlockNumber, rpc.FinalizedBlockNumber:
		// Under the longest-chain rule no block is ever final.
		return nil, fmt.Errorf("%v block not found", number)
	case rpc.EarliestBlockNumber:
		number = rpc.BlockNumber(backend.Oldest())
	}
	if hash, ok := backend.CanonicalHash(uint64(number)); ok {
		if block := backend.Block(hash); block != nil {
			return block, nil
		}
	}
	if uint64(number) < backend.Oldest() {
		return nil, errPruned
	}
	return nil, nil
}

// block returns the block that a request names, by default the head, or nil.
func (api *ethAPI) block(name *rpc.BlockNumberOrHash) (*types.Block, error) {
	if name == nil {
		return blockByNumber(api.backend, rpc.LatestBlockNumber)
	}
	if number, ok := name.Number(); ok {
		return blockByNumber(api.backend, number)
	}
	hash, _ := name.Hash()
	block := api.backend.Block(hash)
	if block != nil && name.RequireCanonical && !api.isCanonical(block) {
		return nil, errNotCanonical
	}
	return block, nil
}

func (api *ethAPI) isCanonical(block *types.Block) bool {
	hash, ok := api.backend.CanonicalHash(block.NumberU64())
	return ok && hash == block.Hash()
}

func (api *ethAPI) BlockNumber() hexutil.Uint64 {
	return hexutil.Uint64(api.backend.Head().Number.Uint64())
}

func (api *ethAPI) GetBlockByNumber(number rpc.BlockNumber, full bool) (*blockJSON, error) {
	block, err := blockByNumber(api.backend, number)
	return newBlockJSON(api.backend.Config(), block, full), err
}

func (api *ethAPI) GetBlockByHash(hash common.Hash, full bool) *blockJSON {
	return newBlockJSON(api.backend.Config(), api.backend.Block(hash), full)
}

func (api *ethAPI) GetBlockTransactionCountByNumber(number rpc.BlockNumber) (*hexutil.Uint, error) {
	block, err := blockByNumber(api.backend, number)
	return count(block, (*types.Block).Transactions), err
}

func (api *ethAPI) GetBlockTransactionCountByHash(hash common.Hash) *hexutil.Uint {
	return count(api.backend.Block(hash), (*types.Block).Transactions)
}

func (api *ethAPI) GetUncleCountByBlockNumber(number rpc.BlockNumber) (*hexutil.Uint, error) {
	block, err := blockByNumber(api.backend, number)
	return count(block, (*types.Block).Uncles), err
}

func (api *ethAPI) GetUncleCountByBlockHash(hash common.Hash) *hexutil.Uint {
	return count(api.backend.Block(hash), (*types.Block).Uncles)
}

func count[S ~[]E, E any](block *types.Block, list func(*types.Block) S) *hexutil.Uint {
	if block == nil {
		return nil
	}
	return new(hexutil.Uint(len(list(block))))
}
