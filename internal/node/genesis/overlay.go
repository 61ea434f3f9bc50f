package genesis

import (
	"cmp"
	"maps"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/params"
)

// Overlay is what a fork's first block changes in the upstream's state.
type Overlay map[common.Address]Change

// Change sets some fields and slots of an account. What it leaves out stays as it is.
type Change struct {
	Nonce   *hexutil.Uint64             `json:"nonce,omitempty"`
	Balance *hexutil.U256               `json:"balance,omitempty"`
	Code    *hexutil.Bytes              `json:"code,omitempty"`
	Storage map[common.Hash]common.Hash `json:"storage,omitempty"`
}

// Under returns the change with another one laid over it.
func (c Change) Under(top Change) Change {
	storage := make(map[common.Hash]common.Hash)
	maps.Copy(storage, c.Storage)
	maps.Copy(storage, top.Storage)
	return Change{cmp.Or(top.Nonce, c.Nonce), cmp.Or(top.Balance, c.Balance), cmp.Or(top.Code, c.Code), storage}
}

// Under returns the overlay with another one laid over it.
func (o Overlay) Under(top Overlay) Overlay {
	both := make(Overlay)
	maps.Copy(both, o)
	for address, upper := range top {
		both[address] = o[address].Under(upper)
	}
	return both
}

// amsterdamContracts are those that a chain under Osaka rules need not have yet.
func amsterdamContracts() Overlay {
	overlay, contracts := make(Overlay), core.SystemContractAllocs()
	for _, address := range []common.Address{params.BuilderDepositAddress, params.BuilderExitAddress, params.DeterministicFactoryAddress} {
		overlay[address] = Change{Code: new(hexutil.Bytes(contracts[address].Code))}
	}
	return overlay
}
