package upstream

import (
	"context"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
)

// Nothing that this file's methods return has been checked. An upstream need not have them.
const (
	callListMethod = "eth_createAccessList"
	rangeMethod    = "debug_storageRangeAt"
)

// AccessList returns the accounts and slots that a message is said to access,
// if it ran alone and for free after a block.
func (c *Client) AccessList(ctx context.Context, block common.Hash, msg *core.Message) (types.AccessList, error) {
	call := struct {
		From  common.Address  `json:"from"`
		To    *common.Address `json:"to,omitempty"`
		Gas   hexutil.Uint64  `json:"gas"`
		Value *hexutil.U256   `json:"value"`
		Data  hexutil.Bytes   `json:"data"`
	}{msg.From, msg.To, hexutil.Uint64(msg.GasLimit), (*hexutil.U256)(msg.Value), msg.Data}
	return fetch(ctx, c, func(ctx context.Context, up caller) (types.AccessList, error) {
		answer, err := callFor[struct{ AccessList types.AccessList }](ctx, up, callListMethod, call, blockParam{block})
		return answer.AccessList, err
	})
}

// Slots returns what some consecutive slots of a contract are said to hold after a block.
// It takes one eth_call, in which the contract's code is replaced by a loop over them.
func (c *Client) Slots(ctx context.Context, block common.Hash, address common.Address, first, count int) (values []common.Hash, err error) {
	const method, gasPerSlot = "eth_call", 3500
	code, loop := program.New().Push(count * common.HashLength).Jumpdest() // the offset counts down
	code.Push(common.HashLength).Op(vm.SWAP1, vm.SUB)
	code.Op(vm.DUP1).Push(5).Op(vm.SHR).Push(first).Op(vm.ADD, vm.SLOAD, vm.DUP2, vm.MSTORE)
	code.Op(vm.DUP1).Push(loop).Op(vm.JUMPI).Return(0, count*common.HashLength)
	call := struct {
		To  common.Address `json:"to"`
		Gas hexutil.Uint64 `json:"gas"`
	}{address, hexutil.Uint64(100_000 + count*gasPerSlot)}
	type override struct {
		Code hexutil.Bytes `json:"code"`
	}
	words, err := fetch(ctx, c, func(ctx context.Context, up caller) (hexutil.Bytes, error) {
		return callFor[hexutil.Bytes](ctx, up, method, call, blockParam{block}, map[common.Address]override{address: {code.Bytes()}})
	})
	for word := range slices.Chunk(words, common.HashLength) {
		values = append(values, common.BytesToHash(word))
	}
	return values, err
}

// StorageRange returns what an account's storage is said to hold before a block: up
// to count values, by the hashes of their slots, from a first hash on.
func (c *Client) StorageRange(ctx context.Context, block common.Hash, address common.Address, first common.Hash, count int) (map[common.Hash]common.Hash, error) {
	type rangeJSON struct {
		Storage map[common.Hash]struct{ Value common.Hash }
	}
	return fetch(ctx, c, func(ctx context.Context, up caller) (map[common.Hash]common.Hash, error) {
		answer, err := callFor[rangeJSON](ctx, up, rangeMethod, block, 0, address, first, count)
		values := make(map[common.Hash]common.Hash)
		for key, slot := range answer.Storage {
			values[key] = slot.Value
		}
		return values, err
	})
}
