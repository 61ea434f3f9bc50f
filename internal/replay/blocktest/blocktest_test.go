package blocktest

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

func run(t *testing.T, path string) *Summary {
	t.Helper()
	files, err := Files([]string{path})
	if err != nil {
		t.Fatal(err)
	}
	s, err := Run(t.Context(), files, regexp.MustCompile(""), func() {})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func runText(t *testing.T, text string) *Summary {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "cases.json"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return run(t, dir)
}

func TestConsensusCases(t *testing.T) {
	if s := run(t, publicdata.Path(t, "blockchain-tests")); s.Passed != 517 || s.Failed != 0 || s.Skipped != 0 {
		t.Errorf("%+v", s)
	}
}

// sample returns a fixture with a valid block and then one with a wrong root.
func sample(t *testing.T) fixture {
	genesis := &core.Genesis{
		Config: tests.Forks["Berlin"], Difficulty: params.GenesisDifficulty,
		Alloc: types.GenesisAlloc{common.Address{1}: {Balance: big.NewInt(1)}},
	}
	_, blocks, _ := core.GenerateChainWithGenesis(genesis, ethash.NewFaker(), 2, nil)
	encode := func(block *types.Block) hexutil.Bytes {
		enc, err := rlp.EncodeToBytes(block)
		if err != nil {
			t.Fatal(err)
		}
		return enc
	}
	wrong := blocks[1].Header()
	wrong.Root[0]++
	return fixture{Network: "Berlin", GenesisRLP: encode(genesis.ToBlock()), Pre: genesis.Alloc, LastBlock: blocks[0].Hash().Hex(), Blocks: []fixtureBlock{
		{RLP: encode(blocks[0]).String(), Header: new(struct{})},
		{RLP: encode(blocks[1].WithSeal(wrong)).String(), Exception: "InvalidStateRoot"},
	}}
}

// TestWrongFixturesFail shows that each of the runner's checks can fail.
func TestWrongFixturesFail(t *testing.T) {
	for want, change := range map[string]func(*fixture){
		"":                         func(*fixture) {},
		"block 1 was accepted":     func(f *fixture) { f.Blocks[0].Header = nil },
		"invalid merkle root":      func(f *fixture) { f.Blocks[1].Header, f.Blocks[1].Exception = new(struct{}), "" },
		"does not decode":          func(f *fixture) { f.Blocks[0].RLP = "0xc0" },
		"was not accepted":         func(f *fixture) { f.LastBlock = "0x01" },
		"the genesis comes out as": func(f *fixture) { clear(f.Pre) },
	} {
		f := sample(t)
		change(&f)
		text, err := json.Marshal(f)
		if err != nil {
			t.Fatal(err)
		}
		s := runText(t, fmt.Sprintf("{\n\"sample\": %s}", text))
		if want == "" {
			if s.Passed != 1 || s.Err() != nil {
				t.Errorf("the sample: %+v", s)
			}
		} else if s.Err() == nil || s.Failed != 1 || !strings.Contains(s.Failures[0].Reason, want) || !strings.Contains(s.Failures[0].Reason, "cases.json:2: sample") {
			t.Errorf("got %+v, want one failure: %s", s, want)
		}
	}
}

func TestOtherFiles(t *testing.T) {
	s := runText(t, `{"engine": {"pre": {}, "engineNewPayloads": []}, "future": {"pre": {}, "blocks": [], "network": "Next"}, "note": 1}`)
	if s.Skipped != 2 || s.Failed != 0 || s.Err() == nil {
		t.Errorf("cases that cannot run: %+v, %v", s, s.Err())
	}
	s = runText(t, "{\n\"torn\": {\n\"pre\": ")
	if s.Failed != 1 || !strings.Contains(s.Failures[0].Reason, "cases.json:3:") {
		t.Errorf("a torn file: %+v", s)
	}
}
