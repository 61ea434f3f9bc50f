package rpcapi

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
)

// debugAPI has only methods that read. The traces are in trace.go.
type debugAPI struct{ eth *ethAPI }

// rawBlock is nil for a number that is yet to come, and an error for an unknown hash.
func (api debugAPI) rawBlock(name rpc.BlockNumberOrHash) (*types.Block, error) {
	if name.BlockHash != nil {
		return api.existingBlock(&name)
	}
	return api.eth.block(&name)
}

func (api debugAPI) GetRawHeader(name rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	block, err := api.rawBlock(name)
	if block == nil {
		return nil, err
	}
	return rlp.EncodeToBytes(block.Header())
}

func (api debugAPI) GetRawBlock(name rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	block, err := api.rawBlock(name)
	if block == nil {
		return nil, err
	}
	return rlp.EncodeToBytes(block)
}

func (api debugAPI) GetRawReceipts(name rpc.BlockNumberOrHash) ([]hexutil.Bytes, error) {
	block, err := api.rawBlock(name)
	if block == nil {
		return nil, err
	}
	list, err := receipts(api.eth.backend, block)
	if err != nil {
		return nil, err
	}
	encoded := make([]hexutil.Bytes, len(list))
	for i, receipt := range list {
		if encoded[i], err = receipt.MarshalBinary(); err != nil {
			return nil, err
		}
	}
	return encoded, nil
}

func (api debugAPI) GetRawTransaction(hash common.Hash) (hexutil.Bytes, error) {
	return api.eth.GetRawTransactionByHash(hash)
}
