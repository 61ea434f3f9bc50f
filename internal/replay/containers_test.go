package replay

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"

	evm "github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

// inputsOf has go-ethereum execute a chain, and gives each block its witness.
func inputsOf(t *testing.T, genesis *core.Genesis, blocks []*types.Block) (inputs []filetest.Stateless) {
	geth := must(core.NewBlockChain(rawdb.NewMemoryDatabase(), genesis, evm.Engine, nil))
	defer geth.Stop()
	for _, block := range blocks {
		inputs = append(inputs, filetest.Stateless{Block: block, Witness: gethWitness(t, geth, block), ChainID: genesis.Config.ChainID.Uint64()})
	}
	return inputs
}

// gethAmsterdam returns the first ten Amsterdam blocks of go-ethereum's chain, which
// have requests and a blob, and the engine_newPayload calls that it keeps for them.
func gethAmsterdam(t *testing.T) (*core.Genesis, []filetest.Stateless, []json.RawMessage) {
	const first, last = 36, 45
	dir := publicdata.GethChain(t)
	genesis := must(network.ReadGenesis(filepath.Join(dir, "genesis.json")))
	set := must(fileset.Gather(t.Context(), []string{filepath.Join(dir, "chain.rlp")}, nil))
	defer set.Close()
	var blocks []*types.Block
	for block, err := range must(blockfile.OpenChain(t.Context(), set)).Blocks() {
		if blocks = append(blocks, must(block, err)); len(blocks) == last {
			break
		}
	}
	var calls []json.RawMessage
	testkit.Check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "newpayload.json"))), &calls))
	inputs, calls := inputsOf(t, genesis, blocks)[first-1:], calls[first:last+1]
	for i := range inputs {
		var (
			call     struct{ Params []json.RawMessage }
			payload  struct{ BlockAccessList hexutil.Bytes }
			requests []hexutil.Bytes
		)
		testkit.Check(t, json.Unmarshal(calls[i], &call))
		testkit.Check(t, json.Unmarshal(call.Params[0], &payload))
		testkit.Check(t, json.Unmarshal(call.Params[3], &requests))
		inputs[i].Block = accesslist.Attach(inputs[i].Block, payload.BlockAccessList)
		for _, request := range requests {
			inputs[i].Requests = append(inputs[i].Requests, request)
		}
	}
	return genesis, inputs, calls
}

// archiveOf lays inputs out as eth-act does.
func archiveOf(inputs []filetest.Stateless) string {
	files := map[string]string{".meta/manifest.json": fmt.Sprintf(`{"artifactCount":%d}`, len(inputs))}
	for _, in := range inputs {
		files[fmt.Sprintf("blockchain_tests/%d-%x.json", in.Block.Number(), in.Block.Hash())] = in.Test()
	}
	return filetest.Zstd(filetest.Tar(files))
}

func replayStdin(t *testing.T, content string, genesis *core.Genesis) (*Summary, error) {
	return newRun(lru(1000)).Files(t.Context(), []string{"-"}, strings.NewReader(content), genesis)
}

func TestArchiveOfAmsterdamBlocks(t *testing.T) {
	genesis, inputs, calls := gethAmsterdam(t)
	head, saved := inputs[len(inputs)-1].Block, t.TempDir()
	for _, in := range inputs {
		testkit.Check(t, blockfile.Save(saved, &blockjson.Pair{Block: in.Block, Witness: in.Witness}))
	}
	requests := filetest.Folder(t, map[string]string{"calls.json": string(must(json.Marshal(calls)))})
	archive := filetest.Folder(t, map[string]string{"36-45.tar.zst": archiveOf(inputs)})

	figures := func(paths ...string) []int64 {
		s := must(newRun(lru(1000)).Files(t.Context(), paths, nil, genesis))
		if s.Blocks != 10 || s.HeadHash != head.Hash() || s.ColdStarts != 0 || s.Hits == 0 {
			t.Errorf("%s: got %d blocks up to %s, with %d hits and %d cold starts after the first", s.Formats, s.Blocks, s.HeadHash, s.Hits, s.ColdStarts)
		}
		return []int64{s.Transactions, s.Accesses, s.Hits, s.WitnessBytes, s.WireBytes, s.StatelessWitnessBytes}
	}
	want := figures(saved)
	if got := figures(archive); !slices.Equal(got, want) {
		t.Errorf("the archive gives %d, and RLP with JSON %d", got, want)
	}
	if got := figures(append(must(filepath.Glob(filepath.Join(saved, "*.witness.*"))), requests)...); !slices.Equal(got, want) {
		t.Errorf("the requests give %d, and RLP with JSON %d", got, want)
	}
}

func TestRulesOfContainers(t *testing.T) {
	chainOf := func(rules *params.ChainConfig, time uint64) (*core.Genesis, []filetest.Stateless) {
		genesis := &core.Genesis{Config: rules, Timestamp: time, GasLimit: 30_000_000, Difficulty: new(big.Int), Alloc: core.SystemContractAllocs()}
		_, blocks, _ := core.GenerateChainWithGenesis(genesis, evm.Engine, 2, func(_ int, b *core.BlockGen) { b.SetParentBeaconRoot(common.Hash{1}) })
		return genesis, inputsOf(t, genesis, blocks)
	}
	_, sepolia := chainOf(params.SepoliaChainConfig, *params.SepoliaChainConfig.AmsterdamTime)
	genesis, madeUp := chainOf(tests.Forks["Amsterdam"], 0)
	devnet := madeUp[0]
	devnet.ChainID = 99
	withGenesis := func(in filetest.Stateless, fork string) string {
		return strings.Replace(in.Test(), `"network":"Amsterdam"`, `"genesisRLP":"0x","network":"`+fork+`"`, 1)
	}
	for name, c := range map[string]struct {
		content string
		genesis *core.Genesis
		refusal string
	}{
		"Sepolia by its chain id":       {content: archiveOf(sepolia)},
		"a test's own fork":             {content: withGenesis(madeUp[0], "Amsterdam")},
		"a test's own fork and chain":   {content: withGenesis(devnet, "Amsterdam")},
		"a genesis":                     {content: archiveOf(madeUp), genesis: genesis},
		"another chain's genesis":       {archiveOf(sepolia), genesis, "the input is of chain 11155111, but the rules are those of chain 1"},
		"a time before Amsterdam":       {archiveOf(madeUp), nil, "block 1 is of Amsterdam, which the rules of chain 1 do not have"},
		"an unknown chain":              {devnet.Encode(filetest.Current), nil, `the network "99", which is not known: give its --genesis`},
		"a test of an unsupported fork": {withGenesis(madeUp[0], "Atlantis"), nil, `the fork "Atlantis"`},
	} {
		_, err := replayStdin(t, c.content, c.genesis)
		if (err != nil) != (c.refusal != "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %v, want %q", name, err, c.refusal)
		}
	}
}
