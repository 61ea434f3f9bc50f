package token

import (
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm/runtime"
	"github.com/ethereum/go-ethereum/crypto"
)

func TestTokenIsAnERC20(t *testing.T) {
	alice, bob := common.Address{0xa}, common.Address{0xb}
	account := Account(map[common.Address]*big.Int{alice: big.NewInt(100), bob: big.NewInt(5)})
	db, err := state.New(types.EmptyRootHash, state.NewDatabaseForTesting())
	if err != nil {
		t.Fatal(err)
	}
	db.SetCode(Address, account.Code, tracing.CodeChangeUnspecified)
	for slot, value := range account.Storage {
		db.SetState(Address, slot, value)
	}
	a, b := alice.Big(), bob.Big()
	for _, step := range []struct {
		from   common.Address
		method string
		args   []*big.Int
		want   string
	}{
		{alice, "name()", nil, "Devnet Token"},
		{alice, "symbol()", nil, "DEV"},
		{alice, "decimals()", nil, "18"},
		{alice, "totalSupply()", nil, "105"},
		{alice, "transfer(address,uint256)", []*big.Int{b, big.NewInt(101)}, "insufficient balance"},
		{alice, "transfer(address,uint256)", []*big.Int{b, big.NewInt(10)}, "1"},
		{alice, "approve(address,uint256)", []*big.Int{b, big.NewInt(30)}, "1"},
		{bob, "transferFrom(address,address,uint256)", []*big.Int{a, b, big.NewInt(20)}, "1"},
		{bob, "transferFrom(address,address,uint256)", []*big.Int{a, b, big.NewInt(11)}, "insufficient allowance"},
		{bob, "allowance(address,address)", []*big.Int{a, b}, "10"},
		{bob, "balanceOf(address)", []*big.Int{a}, "70"},
		{bob, "balanceOf(address)", []*big.Int{b}, "35"},
	} {
		input := crypto.Keccak256([]byte(step.method))[:4]
		for _, arg := range step.args {
			input = append(input, common.BigToHash(arg).Bytes()...)
		}
		output, _, err := runtime.Call(Address, input, &runtime.Config{Origin: step.from, State: db})
		got := fmt.Sprint(new(big.Int).SetBytes(output))
		if err != nil {
			got, _ = abi.UnpackRevert(output)
		} else if len(output) > 64 {
			got = strings.TrimRight(string(output[64:]), "\x00")
		}
		if got != step.want {
			t.Errorf("%s %v = %q, want %q", step.method, step.args, got, step.want)
		}
	}
	if logs := db.Logs(); len(logs) != 3 || logs[1].Topics[0] != crypto.Keccak256Hash([]byte("Approval(address,address,uint256)")) {
		t.Errorf("logs %+v, want a Transfer, an Approval and a Transfer", logs)
	}
}
