package rpcapi

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

// headerByNumber returns nil for a block that is yet to come. Which block is
// next is not for one node to say, so the head stands in for the pending one.
func headerByNumber(chain Chain, number rpc.BlockNumber) (*types.Header, error) {
	var (
		hash  common.Hash
		found bool
	)
	switch number {
	case rpc.LatestBlockNumber, rpc.PendingBlockNumber:
		return chain.Head(), nil
	case rpc.SafeBlockNumber:
		hash, found = chain.Safe()
	case rpc.FinalizedBlockNumber:
		hash, found = chain.Finalized()
	case rpc.EarliestBlockNumber:
		return headerByNumber(chain, 0)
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

// header returns the header that a request names, by default the head's, or nil.
func (api *ethAPI) header(name *rpc.BlockNumberOrHash) (*types.Header, error) {
	if name == nil {
		return api.backend.Head(), nil
	}
	if number, ok := name.Number(); ok {
		return headerByNumber(api.backend, number)
	}
	hash, _ := name.Hash()
	header := api.backend.Header(hash)
	if header != nil && name.RequireCanonical {
		if canonical, _ := api.backend.CanonicalHash(header.Number.Uint64()); canonical != hash {
			return nil, errNotCanonical
		}
	}
	return header, nil
}

// block is like header.
func (api *ethAPI) block(name *rpc.BlockNumberOrHash) (*types.Block, error) {
	header, err := api.header(name)
	if header == nil {
		return nil, err
	}
	return blockOf(api.backend, header)
}

func (api *ethAPI) blockByNumber(number rpc.BlockNumber) (*types.Block, error) {
	return api.block(&rpc.BlockNumberOrHash{BlockNumber: &number})
}

func blockOf(chain Chain, header *types.Header) (*types.Block, error) {
	if block := chain.Block(header.Hash()); block != nil {
		return block, nil
	}
	return nil, pruned(chain)
}

func (api *ethAPI) BlockNumber() hexutil.Uint64 {
	return hexutil.Uint64(api.backend.Head().Number.Uint64())
}

func (api *ethAPI) GetHeaderByNumber(number rpc.BlockNumber) (*headerJSON, error) {
	header, err := headerByNumber(api.backend, number)
	return newHeaderJSON(header), err
}

func (api *ethAPI) GetHeaderByHash(hash common.Hash) *headerJSON {
	return newHeaderJSON(api.backend.Header(hash))
}

func (api *ethAPI) GetBlockByNumber(number rpc.BlockNumber, full bool) (*blockJSON, error) {
	block, err := api.blockByNumber(number)
	return newBlockJSON(api.backend.Config(), block, full), err
}

func (api *ethAPI) GetBlockByHash(hash common.Hash, full bool) *blockJSON {
	return newBlockJSON(api.backend.Config(), api.backend.Block(hash), full)
}

func (api *ethAPI) GetBlockTransactionCountByNumber(number rpc.BlockNumber) (*hexutil.Uint, error) {
	block, err := api.blockByNumber(number)
	return count(block, (*types.Block).Transactions), err
}

func (api *ethAPI) GetBlockTransactionCountByHash(hash common.Hash) *hexutil.Uint {
	return count(api.backend.Block(hash), (*types.Block).Transactions)
}

func (api *ethAPI) GetUncleCountByBlockNumber(number rpc.BlockNumber) (*hexutil.Uint, error) {
	block, err := api.blockByNumber(number)
	return count(block, (*types.Block).Uncles), err
}

func (api *ethAPI) GetUncleCountByBlockHash(hash common.Hash) *hexutil.Uint {
	return count(api.backend.Block(hash), (*types.Block).Uncles)
}

func (api *ethAPI) GetUncleByBlockNumberAndIndex(number rpc.BlockNumber, index hexutil.Uint) (*blockJSON, error) {
	block, err := api.blockByNumber(number)
	return api.uncle(block, index), err
}

func (api *ethAPI) GetUncleByBlockHashAndIndex(hash common.Hash, index hexutil.Uint) *blockJSON {
	return api.uncle(api.backend.Block(hash), index)
}

func (api *ethAPI) uncle(block *types.Block, index hexutil.Uint) *blockJSON {
	if block == nil || index >= hexutil.Uint(len(block.Uncles())) {
		return nil
	}
	out := newBlockJSON(api.backend.Config(), types.NewBlockWithHeader(block.Uncles()[index]), false)
	out.Transactions = nil
	return out
}

func count[S ~[]E, E any](block *types.Block, list func(*types.Block) S) *hexutil.Uint {
	if block == nil {
		return nil
	}
	return new(hexutil.Uint(len(list(block))))
}
