package ledger_test

import (
	"bytes"
	"math/big"
	"runtime"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
)

// The block reads two thirds of what fits in memory, and then touches an empty account,
// which its list cannot show. So it runs twice, and reads it all twice.
func TestAWitnessIsTheSameAfterATryByTheList(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	key, reader, empty := crypto.ToECDSAUnsafe(common.Hash{31: 1}.Bytes()), common.Address{0xaa}, common.Address{0xbb}
	genesis := &core.Genesis{Config: tests.Forks["Amsterdam"], GasLimit: 30_000_000, Difficulty: new(big.Int), Alloc: core.SystemContractAllocs()}
	reads := program.New()
	for i := range 2 * spool.InMemory / 3 / params.MaxCodeSizeAmsterdam {
		addr := common.Address{0xcc, byte(i >> 8), byte(i)}
		genesis.Alloc[addr] = types.Account{Balance: new(big.Int), Code: append(make([]byte, params.MaxCodeSizeAmsterdam-len(addr)), addr[:]...)}
		reads.Push(addr).Op(vm.EXTCODESIZE, vm.POP)
	}
	genesis.Alloc[reader] = types.Account{Balance: new(big.Int), Code: reads.StaticCall(nil, empty, 0, 0, 0, 0).Bytes()}
	genesis.Alloc[empty] = types.Account{Balance: new(big.Int)}
	genesis.Alloc[crypto.PubkeyToAddress(key.PublicKey)] = types.Account{Balance: big.NewInt(params.Ether)}
	disk, blocks, _ := core.GenerateChainWithGenesis(genesis, execution.Engine, 1, func(_ int, b *core.BlockGen) {
		b.AddTx(types.MustSignNewTx(key, b.Signer(), &types.LegacyTx{GasPrice: b.BaseFee(), Gas: 10_000_000, To: &reader}))
	})
	source := testkit.Must(proof.FromDatabase(triedb.NewDatabase(disk, triedb.HashDefaults), disk, genesis.ToBlock().Root()))(t)

	inTurn := testkit.Must(ledger.FullWitness(t.Context(), genesis.Config, blocks[0].WithAccessListUnsafe(nil), source))(t)
	byList := testkit.Must(ledger.FullWitness(t.Context(), genesis.Config, blocks[0], source))(t)
	want, got := testkit.Must(spool.Whole(inTurn.Witness))(t), testkit.Must(spool.Whole(byList.Witness))(t)
	if !bytes.Equal(got.Encode(), want.Encode()) {
		t.Errorf("the witness is a %T of %d bytes, and in turn a %T of %d", byList.Witness, got.Size(), inTurn.Witness, want.Size())
	}
}
