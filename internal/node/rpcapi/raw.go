package rpcapi

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
)

// debugAPI has only methods that read. The traces are in trace.go.
type debugAPI struct{ eth *ethAPI }

// rawBlock is nil for a number that is yet to come, and an error for an unknown hash.
func (api debugAPI) rawBlock(name rpc.BlockNumberOrHash) blockFinder {
	if name.BlockHash != nil {
		return api.existing(&name)
	}
	return api.eth.named(&name)
}

func (api debugAPI) GetRawHeader(ctx context.Context, name rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	return withBlock(ctx, api.eth, api.rawBlock(name), func(_ *meter, block *types.Block) (hexutil.Bytes, error) {
		return rlp.EncodeToBytes(block.Header())
	})
}

func (api debugAPI) GetRawBlock(ctx context.Context, name rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	return withBlock(ctx, api.eth, api.rawBlock(name), func(m *meter, block *types.Block) (hexutil.Bytes, error) {
		if err := m.write(2 * int(block.Size())); err != nil {
			return nil, err
		}
		return rlp.EncodeToBytes(block)
	})
}

func (api debugAPI) GetRawReceipts(ctx context.Context, name rpc.BlockNumberOrHash) ([]hexutil.Bytes, error) {
	return withBlock(ctx, api.eth, api.rawBlock(name), func(m *meter, block *types.Block) ([]hexutil.Bytes, error) {
		list, err := api.eth.history.receipts(m, block)
		if err != nil {
			return nil, err
		}
		encoded := make([]hexutil.Bytes, len(list))
		for i, receipt := range list {
			if encoded[i], err = receipt.MarshalBinary(); err != nil {
				return nil, err
			}
			if err := m.write(hexSize(encoded[i])); err != nil {
				return nil, err
			}
		}
		return encoded, nil
	})
}

func (api debugAPI) GetRawTransaction(ctx context.Context, hash common.Hash) (hexutil.Bytes, error) {
	return api.eth.GetRawTransactionByHash(ctx, hash)
}
