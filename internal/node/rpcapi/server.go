package rpcapi

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/gasprice"
	"github.com/ethereum/go-ethereum/rpc"
)

// The limits of a request. They equal go-ethereum's defaults, so that nodes of
// every role accept the same requests.
const (
	MaxRequestBytes       = 5 << 20
	MaxBatch              = 1000
	MaxBatchResponseBytes = 25_000_000
	// CallGas caps the gas of eth_call, eth_estimateGas and eth_createAccessList.
	CallGas = 50_000_000
	// CallTimeout caps the time of a request that reads state, waits for peers included.
	CallTimeout = 5 * time.Second
)

// NewServer returns a server of the eth, net and web3 namespaces. The caller
// may register more, and stops it.
//
// The methods of overrides take the place of ours, except eth_syncing and those
// that send a transaction: only the backend knows how far its peers are, and can
// promise not to lose one.
func NewServer(backend Backend, clientVersion string, overrides ...rpc.API) (*rpc.Server, error) {
	server := rpc.NewServer()
	server.SetHTTPBodyLimit(MaxRequestBytes)
	server.SetBatchLimits(MaxBatch, MaxBatchResponseBytes)
	eth := &ethAPI{backend: backend, tips: newOracle(backend), filters: newFilterSet(time.Now)}
	err := errors.Join(
		server.RegisterName("eth", eth),
		server.RegisterName("net", netAPI{backend}),
		server.RegisterName("web3", web3API{clientVersion}),
	)
	for _, api := range overrides {
		err = errors.Join(err, server.RegisterName(api.Namespace, api.Service))
	}
	return server, errors.Join(err, server.RegisterName("eth", struct{ ownMethods }{eth}))
}

type ownMethods interface {
	Syncing() any
	SendRawTransaction(context.Context, hexutil.Bytes) (common.Hash, error)
	SendRawTransactionSync(context.Context, hexutil.Bytes, *uint64) (*receiptJSON, error)
}

// Each exported method of ethAPI, netAPI and web3API is a JSON-RPC method.
type ethAPI struct {
	backend Backend
	tips    *gasprice.Oracle
	filters *filterSet
}

func (api *ethAPI) ChainId() *hexutil.Big {
	return (*hexutil.Big)(api.backend.Config().ChainID)
}

// Accounts is empty: a node holds no keys of its users.
func (api *ethAPI) Accounts() []common.Address {
	return []common.Address{}
}

type syncProgress struct {
	StartingBlock hexutil.Uint64 `json:"startingBlock"`
	CurrentBlock  hexutil.Uint64 `json:"currentBlock"`
	HighestBlock  hexutil.Uint64 `json:"highestBlock"`
}

// Syncing returns false or a syncProgress.
func (api *ethAPI) Syncing() any {
	highest, syncing := api.backend.Syncing()
	if !syncing {
		return false
	}
	return syncProgress{hexutil.Uint64(api.backend.Oldest()), api.BlockNumber(), hexutil.Uint64(highest)}
}

type netAPI struct{ backend Backend }

func (api netAPI) Version() string         { return api.backend.Config().ChainID.String() }
func (api netAPI) Listening() bool         { return true }
func (api netAPI) PeerCount() hexutil.Uint { return hexutil.Uint(api.backend.Peers()) }

type web3API struct{ version string }

func (api web3API) ClientVersion() string                  { return api.version }
func (api web3API) Sha3(input hexutil.Bytes) hexutil.Bytes { return crypto.Keccak256(input) }
