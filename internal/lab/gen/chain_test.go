package gen

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

func TestGoEthereumImportsAChainWithEveryKindOfChange(t *testing.T) {
	var blocks types.Blocks
	settings := ChainSettings{Seed: 1, Blocks: 12, Transactions: 40, Accounts: 200, Exponent: 1, Tokens: 2}
	genesis, err := Chain(t.Context(), settings, func(block *types.Block) error {
		blocks = append(blocks, block)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	geth, err := core.NewBlockChain(rawdb.NewMemoryDatabase(), genesis, beacon.New(ethash.NewFaker()), core.DefaultConfig())
	if err != nil {
		t.Fatal(err)
	}
	defer geth.Stop()
	headState := func() *state.StateDB {
		s, err := geth.State()
		if err != nil {
			t.Fatal(err)
		}
		return s
	}

	seen := make(map[string]int)
	for _, block := range blocks {
		before := headState()
		if _, err := geth.InsertChain(types.Blocks{block}); err != nil {
			t.Fatal(err)
		}
		after := headState()
		for i, receipt := range geth.GetReceiptsByHash(block.Hash()) {
			switch created := receipt.ContractAddress; {
			case receipt.Status == types.ReceiptStatusFailed && block.Transactions()[i].To() == nil:
				t.Errorf("block %d: a creation failed", block.Number())
			case after.GetCodeSize(created) > 0:
				seen["deployment"]++
			case before.Exist(created) && !after.Exist(created):
				seen["deleted account"]++
			case len(receipt.Logs) == 1:
				seen["token transfer"]++
				token, slot := receipt.Logs[0].Address, workload.TokenSlot(common.BytesToAddress(receipt.Logs[0].Topics[1][:]))
				if before.GetState(token, slot) != (common.Hash{}) && after.GetState(token, slot) == (common.Hash{}) {
					seen["deleted slot"]++
				}
			case block.Transactions()[i].Value().Sign() > 0:
				seen["transfer"]++
			}
		}
	}
	if len(seen) != 5 || !genesis.Config.IsOsaka(common.Big0, 0) {
		t.Errorf("saw %v, want five kinds of change under Osaka rules", seen)
	}
}

func TestAnInterruptedRunKeepsTheOldFiles(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "chain.rlp")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, chainErr := SaveChain(ctx, dir, DefaultChain(), func() {})
	_, traceErr := SaveTrace(ctx, path, preset(t, "generic", 1), func() {})
	text, _ := os.ReadFile(path)
	files, _ := os.ReadDir(dir)
	if !errors.Is(chainErr, context.Canceled) || !errors.Is(traceErr, context.Canceled) || string(text) != "old" || len(files) != 1 {
		t.Errorf("errors %v and %v; the file holds %q, and the folder %v", chainErr, traceErr, text, files)
	}
}
