package execution

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// lastAnalysis keeps what the EVM stores, and gives nothing back.
type lastAnalysis struct{ vector vm.BitVec }

func (*lastAnalysis) Load(common.Hash) (vm.BitVec, bool)      { return nil, false }
func (l *lastAnalysis) Store(_ common.Hash, vector vm.BitVec) { l.vector = vector }

// checkPushData has go-ethereum's EVM jump in some code, which makes it analyse all.
func checkPushData(t *testing.T, tail []byte) {
	code := append([]byte{byte(vm.PUSH1), 3, byte(vm.JUMP), byte(vm.JUMPDEST), byte(vm.STOP)}, tail...)
	var want lastAnalysis
	evm := vm.NewEVM(vm.BlockContext{BlockNumber: new(big.Int)}, nil, params.TestChainConfig, vm.Config{})
	defer evm.Release()
	contract := vm.NewContract(common.Address{}, common.Address{}, new(uint256.Int), vm.NewGasBudget(100, 0), &want)
	contract.SetCallCode(common.Hash{1}, code)
	if _, err := evm.Run(contract, nil, false); err != nil {
		t.Fatal(err)
	}
	if got := pushData(code); !bytes.Equal(got, want.vector) {
		t.Fatalf("in %x the data is %x, and for go-ethereum %x", code, got, want.vector)
	}
}

func TestPushDataIsGoEthereums(t *testing.T) {
	for op := range 256 {
		for before := range 130 {
			checkPushData(t, append(make([]byte, before), byte(op)))
		}
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		code, pushes := make([]byte, rng.IntN(400)), rng.Float64()
		for i := range code {
			if code[i] = byte(rng.Uint32()); rng.Float64() < pushes {
				code[i] = byte(vm.PUSH1) + byte(rng.IntN(1+rng.IntN(32)))
			}
		}
		checkPushData(t, code)
	}
}

func FuzzPushData(f *testing.F) {
	f.Add(bytes.Repeat([]byte{byte(vm.PUSH32)}, 200))
	f.Fuzz(checkPushData)
}
