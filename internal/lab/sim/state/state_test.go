package state

import (
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
)

// traceFile writes keys as testLog reads them.
func traceFile(t *testing.T, text string) string {
	t.Helper()
	var rows strings.Builder
	for number, names := range strings.Split(text, "|") {
		for name := range strings.FieldsSeq(names) {
			key, op, slot := testKey(name), "BALANCE", "null"
			if key.IsSlot {
				op, slot = "SLOAD", fmt.Sprintf("%q", key.Slot.Hex())
			}
			fmt.Fprintf(&rows, `{"block_number":%d,"tx_id":0,"op":%q,"account":%q,"slot":%s}`+"\n", number+1, op, key.Address.Hex(), slot)
		}
	}
	path := filepath.Join(t.TempDir(), "trace.jsonl")
	if err := os.WriteFile(path, []byte(rows.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func sweep(t *testing.T, path string, change func(*Settings)) *Outcome {
	t.Helper()
	s := Default()
	s.Inputs, s.Policy, s.Cache = []string{path}, []evict.Policy{evict.LRU}, []int{100}
	change(s)
	outcome, err := s.Run(t.Context(), sim.Env{})
	if err != nil {
		t.Fatal(err)
	}
	return outcome.(*Outcome)
}

func TestWhatIsPlayed(t *testing.T) {
	path := traceFile(t, "b a1 a2 b a1 a|c")
	for _, test := range []struct {
		order          Order
		keys           Keys
		blocks         int
		accesses, hits int
	}{
		{Execution, AllKeys, 0, 8, 3},  // b a1 a2 a b a1 a | c
		{Execution, AllKeys, 1, 7, 3},  // the same without c
		{Execution, Accounts, 0, 5, 2}, // b a b a | c
		{Address, AllKeys, 0, 5, 0},    // a1 a2 a b | c
	} {
		r := sweep(t, path, func(s *Settings) { s.Order, s.Keys, s.Blocks = test.order, test.keys, test.blocks }).Results[0]
		if r.Accesses != test.accesses || r.Hits != test.hits {
			t.Errorf("%+v: %+v", test, r.Counts)
		}
	}
}

func TestTopKIsScoredOnBlocksThatItsProfileHasNotSeen(t *testing.T) {
	// Slot 1 is the hottest of the first half and slot 2 of the whole. A cache of
	// two entries has lost both by the time of the last block.
	path := traceFile(t, "a1 a1 a2|x y|x y|a2 a2 a2")
	o := sweep(t, path, func(s *Settings) { s.Prefetch, s.TopK, s.Cache = []Prefetch{None, TopK}, []int{1}, []int{2} })
	none, topK := o.Results[0], o.Results[1]
	if o.Warmup != 2 || none.Accesses != 6 || topK.Accesses != 6 || topK.Prefetched != 2 || topK.Hits != none.Hits {
		t.Errorf("after %d blocks: %+v and %+v", o.Warmup, none.Counts, topK.Counts)
	}
}

func TestAProfileFileGivesWhatTrainingGives(t *testing.T) {
	analysis := DefaultAnalysis()
	analysis.Blocks, analysis.Out = 10, filepath.Join(t.TempDir(), "profile.json")
	if _, err := analysis.Run(t.Context(), sim.Env{}); err != nil {
		t.Fatal(err)
	}
	var results [][]Result
	for _, profile := range []string{"", analysis.Out} {
		results = append(results, sweep(t, "", func(s *Settings) {
			s.Inputs, s.Blocks, s.Warmup, s.Cache, s.Profile = nil, 20, 10, []int{3000}, profile
			s.Prefetch = []Prefetch{TopK, Adaptive, Vote}
		}).Results)
	}
	if !slices.Equal(results[0], results[1]) || results[0][0].Used == 0 {
		t.Errorf("trained: %+v\nfrom the file: %+v", results[0], results[1])
	}
}

func TestAnalysis(t *testing.T) {
	analysis := DefaultAnalysis()
	analysis.Inputs, analysis.TopK = []string{traceFile(t, "b1 a1 a2 a3|a3 a2 a3 c")}, 2
	analysis.Out = filepath.Join(t.TempDir(), "profile.json")
	outcome, err := analysis.Run(t.Context(), sim.Env{})
	if err != nil {
		t.Fatal(err)
	}
	want := []Contract{{testKey("a").Address, 6, 3, 1}, {testKey("b").Address, 1, 1, 1}}
	if f := outcome.(*Findings); !slices.Equal(f.Results, want) || f.UsedOnce != 4 {
		t.Errorf("%+v", f)
	}
	if profile, err := readProfile(analysis.Out); fmt.Sprint(profile) != fmt.Sprint(testProfile("a3 a2 b1")) {
		t.Errorf("profile %v, error %v", profile, err)
	}
	analysis.Out = analysis.Inputs[0]
	if _, err := analysis.Run(t.Context(), sim.Env{}); err == nil {
		t.Error("the profile replaced a trace")
	}
}

// The counts were made apart from this project, by the rule that nodes follow.
func TestLRUHitsOnPublicData(t *testing.T) {
	for _, test := range []struct {
		path     string
		accesses int
		hits     map[int]int
	}{
		{"access-lists", 80_985, map[int]int{1000: 6000, 10_000: 26_842, 30_000: 36_737}},
		{"transactions/etl-500002.csv", 2758, map[int]int{100: 1168, 1000: 1683}},
		{"transactions/rpc-blocks", 1798, map[int]int{1000: 556}},
	} {
		for capacity, hits := range test.hits {
			r := sweep(t, publicdata.Path(t, test.path), func(s *Settings) { s.Order, s.Cache = Address, []int{capacity} }).Results[0]
			if r.Accesses != test.accesses || r.BlockAccesses != test.accesses || r.ParentHits != hits {
				t.Errorf("%s at %d: %+v, want %d hits in %d accesses", test.path, capacity, r.Counts, hits, test.accesses)
			}
		}
	}
}

func TestBlocksAreExecuted(t *testing.T) {
	for path, transactions := range map[string]int{"chain": 249, "mainnet-witnesses": 212} {
		all := sweep(t, publicdata.Path(t, path), func(*Settings) {}).Input
		accounts := sweep(t, publicdata.Path(t, path), func(s *Settings) { s.Keys = Accounts }).Input
		if all.Transactions != transactions || all.Keys <= accounts.Keys {
			t.Errorf("%s: %+v, and of accounts alone %+v", path, all, accounts)
		}
	}
}

func TestWitnessedBlocksNameTheirNetwork(t *testing.T) {
	parent := &types.Header{Number: new(big.Int), Difficulty: new(big.Int)}
	block := types.NewBlockWithHeader(&types.Header{Number: big.NewInt(1), ParentHash: parent.Hash()}).
		WithBody(types.Body{Transactions: types.Transactions{types.NewTx(&types.DynamicFeeTx{ChainID: big.NewInt(77)})}})
	s := Default()
	s.Inputs = []string{t.TempDir()}
	if err := blockfile.Save(s.Inputs[0], &blockjson.Pair{Block: block, Witness: &proof.Witness{Headers: []*types.Header{parent}}}); err != nil {
		t.Fatal(err)
	}
	if _, err := s.Run(t.Context(), sim.Env{}); err == nil || !strings.Contains(err.Error(), "chain 77, which is no known network") {
		t.Errorf("got %v", err)
	}
}
