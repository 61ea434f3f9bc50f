package blocktest

import (
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/internal/testkit/rig"
)

func run(t *testing.T, path string) *Summary {
	t.Helper()
	files, err := Files([]string{path})
	if err != nil {
		t.Fatal(err)
	}
	return Run(t.Context(), files, regexp.MustCompile(""), func() {})
}

func writeText(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cases.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func writeFixture(t *testing.T, f fixture) string {
	t.Helper()
	text, err := json.Marshal(f)
	if err != nil {
		t.Fatal(err)
	}
	return writeText(t, fmt.Sprintf("{\n\"sample\": %s}", text))
}

func runText(t *testing.T, text string) *Summary { return run(t, filepath.Dir(writeText(t, text))) }

func runFixture(t *testing.T, f fixture) *Summary { return run(t, writeFixture(t, f)) }

func TestOddFixtures(t *testing.T) {
	s := run(t, publicdata.Path(t, "odd-fixtures"))
	if s.Passed != 1 || s.Failed != 0 || s.Skipped != 2 || s.Skips[0].Reason != string(errOlderAmsterdam) || s.Skips[1].Reason != string(errStorageCollision) {
		t.Errorf("%+v", s)
	}
}

// TestSkipsNeedProof has a block whose transaction creates a contract, and
// whose root is wrong. Only storage at the contract's address excuses that.
func TestSkipsNeedProof(t *testing.T) {
	key, _ := crypto.ToECDSA(common.Hash{31: 1}.Bytes())
	sender := crypto.PubkeyToAddress(key.PublicKey)
	created, storage := crypto.CreateAddress(sender, 0), map[common.Hash]common.Hash{{1}: {1}}
	for name, c := range map[string]struct {
		address common.Address
		account types.Account
		skipped int
	}{
		"only storage":      {created, types.Account{Storage: storage}, 1},
		"storage elsewhere": {common.Address{1}, types.Account{Storage: storage}, 0},
		"only a balance":    {created, types.Account{}, 0},
		"a nonce too":       {created, types.Account{Nonce: 1, Storage: storage}, 0},
	} {
		c.account.Balance = common.Big1
		genesis := &core.Genesis{Config: tests.Forks["Berlin"], Difficulty: params.GenesisDifficulty, Alloc: types.GenesisAlloc{c.address: c.account}}
		_, blocks, _ := core.GenerateChainWithGenesis(genesis, ethash.NewFaker(), 1, func(_ int, b *core.BlockGen) {
			b.AddTx(types.MustSignNewTx(key, b.Signer(), &types.LegacyTx{Gas: 100_000}))
		})
		wrong := blocks[0].Header()
		wrong.Root[0]++
		s := runFixture(t, fixture{Network: "Berlin", GenesisRLP: encode(t, genesis.ToBlock()), Pre: genesis.Alloc, Blocks: []fixtureBlock{
			{RLP: encode(t, blocks[0].WithSeal(wrong)).String(), Header: new(struct{})},
		}})
		if s.Skipped != c.skipped || s.Failed != 1-c.skipped {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestInterrupted(t *testing.T) {
	files := slices.Repeat([]string{writeFixture(t, sample(t))}, 100*runtime.GOMAXPROCS(0))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s := Run(ctx, files, regexp.MustCompile(""), cancel)
	var text strings.Builder
	if err := s.WriteText(&text); err != nil || !strings.HasPrefix(text.String(), "interrupted; so far") {
		t.Errorf("printed %q, %v", &text, err)
	}
	if s.Passed == 0 || s.Passed == len(files) || s.Failed != 0 || s.Err() == nil {
		t.Errorf("%+v, %v", s, s.Err())
	}
}

func encode(t *testing.T, block *types.Block) hexutil.Bytes {
	t.Helper()
	enc, err := rlp.EncodeToBytes(block)
	if err != nil {
		t.Fatal(err)
	}
	return enc
}

// sample returns a fixture with a valid block and then one with a wrong root.
func sample(t *testing.T) fixture {
	genesis := &core.Genesis{
		Config: tests.Forks["Berlin"], Difficulty: params.GenesisDifficulty,
		Alloc: types.GenesisAlloc{common.Address{1}: {Balance: big.NewInt(1)}},
	}
	_, blocks, _ := core.GenerateChainWithGenesis(genesis, ethash.NewFaker(), 2, nil)
	wrong := blocks[1].Header()
	wrong.Root[0]++
	return fixture{Network: "Berlin", GenesisRLP: encode(t, genesis.ToBlock()), Pre: genesis.Alloc, LastBlock: blocks[0].Hash().Hex(), Blocks: []fixtureBlock{
		{RLP: encode(t, blocks[0]).String(), Header: new(struct{})},
		{RLP: encode(t, blocks[1].WithSeal(wrong)).String(), Exception: "InvalidStateRoot"},
	}}
}

// TestWrongFixturesFail shows that each of the runner's checks can fail.
func TestWrongFixturesFail(t *testing.T) {
	for want, change := range map[string]func(*fixture){
		"":                         func(*fixture) {},
		"block 1 was accepted":     func(f *fixture) { f.Blocks[0].Header = nil },
		"invalid merkle root":      func(f *fixture) { f.Blocks[1].Header, f.Blocks[1].Exception = new(struct{}), "" },
		"does not decode":          func(f *fixture) { f.Blocks[0].RLP = "0xc0" },
		"neither genesisRLP":       func(f *fixture) { f.GenesisRLP = nil },
		"was not accepted":         func(f *fixture) { f.LastBlock = "0x01" },
		"the genesis comes out as": func(f *fixture) { clear(f.Pre) },
	} {
		f := sample(t)
		change(&f)
		s := runFixture(t, f)
		if want == "" {
			if s.Passed != 1 || s.Err() != nil {
				t.Errorf("the sample: %+v", s)
			}
		} else if s.Err() == nil || s.Failed != 1 || !strings.Contains(s.Failures[0].Reason, want) || !strings.Contains(s.Failures[0].Reason, "cases.json:2: sample") {
			t.Errorf("got %+v, want one failure: %s", s, want)
		}
	}
}

func TestFixturesAccessLists(t *testing.T) {
	block := rig.Amsterdam().Blocks[rig.RedeployingBlock]
	// Fixtures pad their numbers to whole bytes.
	own := regexp.MustCompile(`"0x(\w(\w\w)*)"`).ReplaceAllString(string(testkit.Must(json.Marshal(block.AccessList()))(t)), `"0x0$1"`)
	for fields, listed := range map[string]bool{
		`"blockAccessList":` + own:                      true,
		`"rlp_decoded":{"blockAccessList":` + own + "}": true,
		`"blockAccessList":[]`:                          false,
		`"blockAccessList":[{"address":1}]`:             false,
	} {
		var entry fixtureBlock
		testkit.Check(t, json.Unmarshal(fmt.Appendf(nil, `{"rlp":"%s",%s}`, encode(t, block), fields), &entry))
		if got := testkit.Must(entry.decode())(t).AccessList(); (got != nil) != listed {
			t.Errorf("%.60s gives the list %v", fields, got)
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
