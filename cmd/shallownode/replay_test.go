package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

// replayFields are the fields that scripts rely on, spelt out apart from the
// command's own types.
type replayFields struct {
	Input          string         `json:"input"`
	Policy         string         `json:"policy"`
	Cache          int            `json:"cache"`
	Blocks         int            `json:"blocks"`
	Transactions   int            `json:"transactions"`
	Accesses       int            `json:"accesses"`
	Hits           int            `json:"hits"`
	WitnessBytes   int            `json:"witness_bytes"`
	StatelessBytes int            `json:"stateless_witness_bytes"`
	WireBytes      int            `json:"wire_bytes"`
	StatelessWire  int            `json:"stateless_wire_bytes"`
	CodeBytes      int            `json:"witness_code_bytes"`
	HeadHash       string         `json:"head_hash"`
	StateRoot      string         `json:"state_root"`
	Notes          []string       `json:"notes"`
	Results        []replayFields `json:"results"`

	CodeCache    int                           `json:"code_cache_bytes"`
	RecentBlocks int                           `json:"recent_blocks"`
	Breakdown    map[string]int                `json:"breakdown"`
	Contracts    []replayFields                `json:"contracts"`
	PerBlock     map[string]map[string]float64 `json:"per_block"`
}

func replayJSON(t *testing.T, stdin, flags string, paths ...string) (fields replayFields) {
	t.Helper()
	out, err := runLine(t, stdin, "replay --json "+flags, paths...)
	if err == nil {
		err = json.Unmarshal([]byte(out), &fields)
	}
	if err != nil {
		t.Fatal(err)
	}
	return fields
}

func wantNotes(t *testing.T, text string, notes ...string) {
	t.Helper()
	for _, note := range notes {
		if !strings.Contains(text, note) {
			t.Errorf("%q is missing from:\n%s", note, text)
		}
	}
}

func TestReplayValidatesPublicBlocks(t *testing.T) {
	testkit.Long(t)
	for _, c := range []struct {
		data, flags          string
		blocks, transactions int
		hash                 string // of the head, or its state root
	}{
		{"mainnet-witnesses", "--network mainnet", 2, 212, "0x0c7879d707affd9394367d6c97e73701a2541811676be00f3a7a51785d2e3767"},
		{"frontier-witness", "", 1, 3, "0x95e6f83799fd901516d629f592340f560380cfb59b1181013956c1371afe72dc"},
		{"chain", "--cache 3 --policy fifo --structure rbtree", 54, 249, "0xd226371d0b1551adb03fb52b71f08e3e11247fe9b1af994768af8cdaa8e7dcd7"},
		{"era1", "", 8191, 0, "0xa6860fefa339c963e1bb622526cc8dd4344eedd2a9b969e74de5cccc445fbed4"},
	} {
		t.Run(c.data, func(t *testing.T) {
			got := replayJSON(t, "", c.flags, publicdata.Path(t, c.data))
			if got.Blocks != c.blocks || got.Transactions != c.transactions || got.HeadHash != c.hash && got.StateRoot != c.hash {
				t.Errorf("got %+v, want %+v", got, c)
			}
		})
	}
}

func TestReplaySweepsGethsChain(t *testing.T) {
	testkit.Long(t)
	dir := publicdata.GethChain(t)
	got := replayJSON(t, "", "--cache 0,30000 --genesis", filepath.Join(dir, "genesis.json"), filepath.Join(dir, "chain.rlp"))
	for _, result := range got.Results {
		if result.Blocks != 600 || result.Transactions != 612 || result.HeadHash != "0x9d78f73579811aa17b112188ce020cda4362b0d57a4a339a0c3911c4ace7220c" {
			t.Errorf("got %+v", result)
		}
	}
	stateless, shallow := got.Results[0], got.Results[1]
	if stateless.Hits != 0 || stateless.WitnessBytes != stateless.StatelessBytes || shallow.Hits == 0 || shallow.WitnessBytes >= stateless.WitnessBytes {
		t.Errorf("without a cache %+v, and with one %+v", stateless, shallow)
	}
}

func TestReplayStripsAMainnetWitness(t *testing.T) {
	got := replayJSON(t, "", "--warmup 1", publicdata.Path(t, "mainnet-witnesses"))
	t.Logf("block 24628608: %d bytes, and %d stateless", got.WitnessBytes, got.StatelessBytes)
	if got.Blocks != 1 || got.CodeBytes == 0 || got.WitnessBytes >= 2_490_000 || got.StatelessBytes <= 2_490_000 {
		t.Errorf("got %+v, want one block in under 2,490,000 bytes", got)
	}
	// Sibling hashes, which no encoding can remove, take 1,013,536 bytes.
	if got.WireBytes < 1_013_536 || got.WireBytes > 1_290_000 || got.StatelessWire <= got.WireBytes || got.StatelessWire >= got.StatelessBytes {
		t.Errorf("%d bytes on the wire, and %d stateless", got.WireBytes, got.StatelessWire)
	}
}

func TestReplayCountsPublicTraces(t *testing.T) {
	for _, c := range []struct {
		data, flags            string
		transactions, accesses int // 0 where no count is published
		hits                   []int
	}{
		{"access-lists", "--cache 1000,10000,30000 --hits-only", 0, 80_985, []int{6000, 26_842, 36_737}},
		{"transactions/etl-500002.csv", "--cache 100,1000", 2106, 2758, []int{1168, 1683}},
		{"transactions/etl-17173049.json", "--cache 0,1000", 0, 466, []int{0, 28}},
		{"transactions/rpc-blocks", "--cache 0,1000", 0, 1798, []int{0, 556}},
		{"prestate", "--cache 0,1000", 125, 697, []int{0, 0}},
	} {
		t.Run(c.data, func(t *testing.T) {
			got := replayJSON(t, "", c.flags, publicdata.Path(t, c.data))
			var hits []int
			for _, result := range got.Results {
				hits = append(hits, result.Hits)
			}
			if got.Accesses != c.accesses || !slices.Equal(hits, c.hits) || c.transactions > 0 && got.Transactions != c.transactions {
				t.Errorf("%d transactions, %d accesses, hits %v; want %+v", got.Transactions, got.Accesses, hits, c)
			}
			if (got.CodeBytes > 0) != (c.data == "prestate") {
				t.Errorf("%d bytes of code", got.CodeBytes)
			}
		})
	}
}

func TestReplayShrinksWitnessesOfRealAccessLists(t *testing.T) {
	testkit.Long(t)
	rows := filepath.Join(t.TempDir(), "rows.csv")
	got := replayJSON(t, "", "--warmup 25 --csv", rows, publicdata.Path(t, "access-lists"))
	if got.Blocks != 25 || got.WitnessBytes == 0 || float64(got.StatelessBytes) < 2.5*float64(got.WitnessBytes) {
		t.Errorf("got %+v, want witnesses at least 2.5 times smaller", got)
	}
	if got.WitnessBytes != 18_724_129 || got.StatelessBytes != 58_080_346 || got.WireBytes > 25*665_000 || got.WireBytes < got.WitnessBytes*8/10 {
		t.Errorf("%d bytes, %d stateless and %d on the wire", got.WitnessBytes, got.StatelessBytes, got.WireBytes)
	}
	text, _ := os.ReadFile(rows)
	if hits := sumColumn(t, string(text), "hits"); hits != 36_737 {
		t.Errorf("%d hits with the warm-up, want 36,737", hits)
	}
}

func sumColumn(t *testing.T, text, column string) (sum int) {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows[1:] {
		n, err := strconv.Atoi(row[slices.Index(rows[0], column)])
		if err != nil {
			t.Fatal(err)
		}
		sum += n
	}
	return sum
}

// threeBlocks has six accesses, and three of them are hits in a cache of two.
var threeBlocks = fmt.Sprintf("block_number,from_address,to_address\n9,0x%040[1]d,0x%040[2]d\n5,0x%040[1]d,0x%040[2]d\n12,0x%040[1]d,0x%040[3]d\n", 1, 2, 3)

func TestReplayOutputs(t *testing.T) {
	got := replayJSON(t, threeBlocks, "--cache 2 -")
	if got.Blocks != 3 || got.Accesses != 6 || got.Hits != 3 || got.Results != nil || got.HeadHash != "" {
		t.Errorf("got %+v", got)
	}
	if notes := strings.Join(got.Notes, "\n"); strings.Count(strings.ToLower(notes), "the input has") != 1 {
		t.Errorf("want one note on the gaps, got:\n%s", notes)
	}
	if warm := replayJSON(t, threeBlocks, "--cache 2 --warmup 2 -"); warm.Blocks != 1 || warm.Transactions != 1 || warm.Accesses != 2 || warm.Hits != 1 || warm.StateRoot != got.StateRoot {
		t.Errorf("after a warm-up, got %+v", warm)
	}
	if small := replayJSON(t, threeBlocks, "--cache 2 --state-accounts 1000 -"); 2*small.StatelessBytes > got.StatelessBytes {
		t.Errorf("%d bytes among 1,000 accounts, and %d among the default", small.StatelessBytes, got.StatelessBytes)
	}

	rows, err := runLine(t, threeBlocks, "replay --cache 2 --csv - -")
	if err != nil || strings.Count(rows, "\n") != 4 || sumColumn(t, rows, "witness_bytes") != got.WitnessBytes || sumColumn(t, rows, "wire_bytes") != got.WireBytes || sumColumn(t, rows, "block") != 26 {
		t.Errorf("the CSV is %s, %v", rows, err)
	}

	path := filepath.Join(t.TempDir(), "report.html")
	for flags, charts := range map[string]int{
		"--cache 2": 14, "--cache 0,1,2 --policy lru,fifo,recent --recent-blocks 1,2 --code-cache 0,1MiB": 14, "--hits-only": 3, "--cache 0": 9, "--warmup 9": 5,
	} {
		text, err := runLine(t, threeBlocks, "replay "+flags+" --report", path, "-")
		if err != nil {
			t.Fatal(err)
		}
		page, _ := os.ReadFile(path)
		if got := strings.Count(string(page), "<svg"); got < charts || strings.Contains(text+string(page), "NaN") {
			t.Errorf("%s: %d charts, want %d, and no NaN:\n%s", flags, got, charts, text)
		}
		if flags == "--cache 2" {
			for _, shown := range []string{text, string(page)} {
				wantNotes(t, shown, "stand-in", "No EVM ran", "Code is not counted", "3 of the 8 blocks", "unbounded", "proofs left out", "50 Mbit/s", "p99", "worst block", "dearest contracts")
			}
		}
	}
}

func TestReplayWithoutInputSaysSo(t *testing.T) {
	got := replayJSON(t, "", "--hits-only")
	wantNotes(t, strings.Join(got.Notes, "\n"), "generated workload")
	if got.Input != "generated" || got.Hits == 0 {
		t.Errorf("got %+v", got)
	}
}

func TestReplayRefusals(t *testing.T) {
	dir := t.TempDir()
	export, rows := filepath.Join(dir, "export.csv"), filepath.Join(dir, "rows.csv")
	torn := threeBlocks + "13,0x01\n"
	if err := os.WriteFile(export, []byte(torn), 0o600); err != nil {
		t.Fatal(err)
	}
	chain := filepath.Join(publicdata.GethChain(t), "chain.rlp")
	for _, c := range []struct {
		flags string
		paths []string
		want  string
	}{
		{"--cache 30,000", nil, `"000" is not a capacity`},
		{"--cache -1", nil, "want 0 or more"},
		{"--policy lru,mru", nil, `"mru"`},
		{"--structure heap", nil, `"heap"`},
		{"--warmup -1", nil, "warm-up"},
		{"--bandwidth fast", nil, "--bandwidth"},
		{"--state-slot-factor NaN", nil, "slot factor"},
		{"--code-cache 1MiB,much", nil, `"much" is not a size`},
		{"--recent-blocks 2,6", nil, "needs --policy recent"},
		{"--policy recent --recent-blocks 2,0", nil, "want 1 or more"},
		{"--hits-only --breakdown", nil, "makes no witnesses"},
		{"--gas-limit 0", nil, "want 1 or more"},
		{"--gas-limit 18446744073709551615", nil, "want at most"},
		{"--save-trace", []string{export}, "will not write a trace over"},
		{"--save-trace", []string{rows, export}, "line 5"},
		{"--save-trace", []string{rows, "--csv", rows}, "cannot share a file"},
		{"--follow", nil, "needs --rpc"},
		{"--network mainnet", nil, "no blocks to replay"},
		{"--csv - --json", nil, "standard output"},
		{"--csv --json", nil, "takes a value"},
		{"--csv", []string{export}, "will not write CSV over"},
		{"--report", []string{export}, "will not write"},
		{"--report", []string{filepath.Join(dir, "absent", "page.html")}, "cannot write"},
		{"--csv", []string{rows, export}, "line 5"},
		{"", []string{export, "--json"}, "flags come before paths"},
		{"", []string{chain}, "give its --genesis"},
		{"--network sepolia", []string{chain}, "but the genesis is"},
		{"--hits-only", []string{chain}, "is for traces"},
	} {
		if out, err := runLine(t, "", "replay "+c.flags, c.paths...); err == nil || !strings.Contains(err.Error(), c.want) || out != "" {
			t.Errorf("%s %s: got %v and %q, want %q", c.flags, c.paths, err, out, c.want)
		}
	}
	left, _ := os.ReadDir(dir)
	if text, _ := os.ReadFile(export); string(text) != torn || len(left) != 1 {
		t.Errorf("failed runs left %v, and the input holds %q", left, text)
	}
}
