package workload

import (
	"errors"
	"math/big"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/runtime"
)

func TestToken(t *testing.T) {
	alice, bob := common.Address{0xa}, common.Address{0xb}
	evm := &runtime.Config{Origin: alice}
	_, token, _, err := runtime.Create(TokenDeployment(big.NewInt(100)), evm)
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		name       string
		call       []byte
		err        error
		alice, bob int64
	}{
		{"part", TokenTransfer(bob, big.NewInt(30)), nil, 70, 30},
		{"to oneself", TokenTransfer(alice, big.NewInt(70)), nil, 70, 30},
		{"too much", TokenTransfer(bob, big.NewInt(71)), vm.ErrExecutionReverted, 70, 30},
		{"unknown method", []byte{1, 2, 3, 4}, vm.ErrExecutionReverted, 70, 30},
		{"the rest", TokenTransfer(bob, big.NewInt(70)), nil, 0, 100},
	} {
		if _, _, err := runtime.Call(token, step.call, evm); !errors.Is(err, step.err) {
			t.Fatalf("%s: error %v, want %v", step.name, err, step.err)
		}
		for holder, want := range map[common.Address]int64{alice: step.alice, bob: step.bob} {
			returned, _, err := runtime.Call(token, TokenBalanceOf(holder), evm)
			stored := evm.State.GetState(token, TokenSlot(holder)).Big()
			if err != nil || new(big.Int).SetBytes(returned).Int64() != want || stored.Int64() != want {
				t.Errorf("%s: %v has %x (error %v) and its slot %v, want %d", step.name, holder, returned, err, stored, want)
			}
		}
	}

	logs := evm.State.Logs()
	topics := []common.Hash{
		common.HexToHash("0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"),
		common.BytesToHash(alice[:]), common.BytesToHash(bob[:]),
	}
	if len(logs) != 3 || !slices.Equal(logs[0].Topics, topics) || common.BytesToHash(logs[0].Data).Big().Int64() != 30 {
		t.Errorf("logs %+v, want three, the first a Transfer of 30", logs)
	}
}
