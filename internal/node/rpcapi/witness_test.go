package rpcapi

import (
	"context"
	"fmt"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// A gethBackend stores no witness, and its peer's are go-ethereum's.

func (*gethBackend) StoredWitness(common.Hash) spool.Witness { return nil }
func (*gethBackend) WitnessFileBytes(common.Hash) int        { return 0 }

func (b *gethBackend) FetchWitness(ctx context.Context, block *types.Block) (spool.Witness, error) {
	if _, err := b.fetch(ctx); err != nil {
		return nil, err
	}
	theirs, err := eth.NewDebugAPI(b.Ethereum).ExecutionWitness(rpc.BlockNumberOrHashWithHash(block.Hash(), false))
	if err != nil {
		return nil, err
	}
	witness := &proof.Witness{Headers: theirs.Headers}
	for _, code := range theirs.Codes {
		witness.Codes = append(witness.Codes, code)
	}
	for _, node := range theirs.State {
		witness.Nodes = append(witness.Nodes, node)
	}
	return witness, nil
}

// add adds a block of alice's transactions to the chain.
func (f *fixture) add(t *testing.T, txs ...types.LegacyTx) *types.Block {
	blocks, _ := core.GenerateChain(f.backend.Config(), f.blocks[len(f.blocks)-1], f.backend.Engine(), f.generated, 1, func(_ int, b *core.BlockGen) {
		for _, tx := range txs {
			tx.Nonce, tx.Gas, tx.GasPrice = b.TxNonce(alice), 1_000_000, gwei(9)
			b.AddTxWithChain(f.backend.BlockChain(), sign(&tx))
		}
	})
	check(t, f.backend.insert(blocks))
	f.blocks = append(f.blocks, blocks...)
	return blocks[0]
}

// addOddBlocks adds those whose witnesses have more than proofs and code that was read.
func (f *fixture) addOddBlocks(t *testing.T) {
	f.add(t, types.LegacyTx{To: &wrecker})   // a sibling
	f.add(t, types.LegacyTx{To: &inspector}) // headers
	for back := 1; back <= 2; back++ {
		f.add(t, types.LegacyTx{Data: program.New().Push(back).Op(vm.NUMBER, vm.SUB, vm.BLOCKHASH).Bytes()})
	}
	f.add(t, types.LegacyTx{Data: program.New().ReturnViaCodeCopy(refuserCode()).Bytes()}, types.LegacyTx{To: &refuser}) // redeployed code
}

func TestExecutionWitnessIsGoEthereums(t *testing.T) {
	f := newFixture(t)
	f.addOddBlocks(t)
	for _, q := range []quirks{{full: true}, {cached: true}, {}} {
		f.backend.set(q)
		for _, block := range f.blocks {
			f.compare(t, `debug_executionWitness "%#x"`, block.Number())
		}
		f.compare(t, `debug_executionWitness "latest"`)
		f.compare(t, `debug_executionWitness "%v"`, f.blocks[2].Hash())
	}
}

func TestGoEthereumExecutesOnTheWitness(t *testing.T) {
	f := newFixture(t)
	f.addOddBlocks(t)
	f.backend.set(quirks{full: true})
	for _, block := range f.blocks {
		var answer stateless.ExtWitness
		check(t, f.ours.Call(&answer, "debug_executionWitness", block.Hash()))
		witness, header := new(stateless.Witness), block.Header()
		check(t, witness.FromExtWitness(&answer))
		header.Root, header.ReceiptHash = common.Hash{}, common.Hash{}
		root, receipts, err := core.ExecuteStateless(t.Context(), f.backend.Config(), vm.Config{}, block.WithSeal(header), witness)
		if err != nil || root != block.Root() || receipts != block.ReceiptHash() {
			t.Errorf("block %d: state root %v, receipts root %v, error %v", block.Number(), root, receipts, err)
		}
	}
}

func TestWitnessesOfWhatIsNoBlock(t *testing.T) {
	f := newFixture(t)
	for _, method := range []string{"debug_executionWitness", "shallow_witness"} {
		for argument, want := range map[string]string{
			``:                                  "missing value",
			`null`:                              "error -32602",
			`"0x0"`:                             "genesis has no witness",
			`"0x99"`:                            "block #153 not found",
			`"soon"`:                            "error -32602",
			`-1`:                                "error -32602",
			`[]`:                                "error -32602",
			`{"blockHash": "0x12"}`:             "error -32602",
			`{"blockNumber": null}`:             "error -32602",
			`"0x1", "0x1"`:                      "error -32602",
			fmt.Sprintf(`"%v"`, common.Hash{1}): " found",
		} {
			wantAnswer(t, f, method+" "+argument, want)
		}
	}
}
