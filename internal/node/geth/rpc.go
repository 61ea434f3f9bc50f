package geth

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/eth/filters"
	"github.com/ethereum/go-ethereum/eth/tracers"
	_ "github.com/ethereum/go-ethereum/eth/tracers/native" // callTracer, prestateTracer and others
	"github.com/ethereum/go-ethereum/rpc"
)

// APIs returns go-ethereum's eth and txpool namespaces, and those debug methods
// that only read. The rest of debug, and admin and miner, could write files,
// dial hosts or rewind the chain.
func (g *Geth) APIs() []rpc.API {
	backend := g.eth.APIBackend
	logs := filters.NewFilterSystem(backend, filters.Config{
		LogCacheSize:  ethconfig.Defaults.FilterLogCacheSize,
		LogQueryLimit: ethconfig.Defaults.LogQueryLimit,
	})
	apis := []rpc.API{
		{Namespace: "eth", Service: filters.NewFilterAPI(logs)},
		{Namespace: "debug", Service: struct{ witnessMethods }{eth.NewDebugAPI(g.eth)}},
		{Namespace: "debug", Service: traceMethods{tracers.NewAPI(backend)}},
	}
	for _, api := range g.eth.APIs() {
		if raw, ok := api.Service.(rawMethods); ok {
			apis = append(apis, rpc.API{Namespace: "debug", Service: struct{ rawMethods }{raw}})
		} else if api.Namespace == "eth" || api.Namespace == "txpool" {
			apis = append(apis, api)
		}
	}
	return apis
}

// Embedded in a struct, these interfaces hide a service's other methods.
type (
	witnessMethods interface {
		ExecutionWitness(rpc.BlockNumberOrHash) (*stateless.ExtWitness, error)
	}
	rawMethods interface {
		GetRawHeader(context.Context, rpc.BlockNumberOrHash) (hexutil.Bytes, error)
		GetRawBlock(context.Context, rpc.BlockNumberOrHash) (hexutil.Bytes, error)
		GetRawReceipts(context.Context, rpc.BlockNumberOrHash) ([]hexutil.Bytes, error)
		GetRawTransaction(context.Context, common.Hash) (hexutil.Bytes, error)
	}
)

// traceMethods return any, because each tracer has its own result.
type traceMethods struct{ api *tracers.API }

func (t traceMethods) TraceTransaction(ctx context.Context, hash common.Hash, config *tracers.TraceConfig) (any, error) {
	return t.api.TraceTransaction(ctx, hash, config)
}

func (t traceMethods) TraceBlockByNumber(ctx context.Context, number rpc.BlockNumber, config *tracers.TraceConfig) (any, error) {
	return t.api.TraceBlockByNumber(ctx, number, config)
}

func (t traceMethods) TraceBlockByHash(ctx context.Context, hash common.Hash, config *tracers.TraceConfig) (any, error) {
	return t.api.TraceBlockByHash(ctx, hash, config)
}
