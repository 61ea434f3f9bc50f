package main

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

const sampleChain = "../../testdata/chain"

func TestReplayBreaksDownAMainnetWitness(t *testing.T) {
	got := replayJSON(t, "", "--warmup 1 --breakdown", publicdata.Path(t, "mainnet-witnesses"))
	sum := 0
	for name, want := range map[string]float64{"account_trie_bytes": 25, "storage_trie_bytes": 33, "code_bytes": 42} {
		if share := math.Round(100 * float64(got.Breakdown[name]) / float64(got.WitnessBytes)); share != want {
			t.Errorf("%s is %v%%, want %v%%", name, share, want)
		}
		sum += got.Breakdown[name]
	}
	if sum != got.WitnessBytes {
		t.Errorf("the parts add up to %d of %d bytes", sum, got.WitnessBytes)
	}
	if len(got.Contracts) != 20 || !slices.IsSortedFunc(got.Contracts, func(a, b replayFields) int { return b.WitnessBytes - a.WitnessBytes }) {
		t.Errorf("the dearest contracts are %+v", got.Contracts)
	}
}

func TestReplayBreaksDownATracesCode(t *testing.T) {
	got := replayJSON(t, "", "--breakdown", publicdata.Path(t, "prestate"))
	if got.CodeBytes == 0 || got.Breakdown["code_bytes"] != got.CodeBytes {
		t.Errorf("%d bytes of code are split as %v", got.CodeBytes, got.Breakdown)
	}
}

func TestReplayTailsAreThoseOfItsRows(t *testing.T) {
	dir := t.TempDir()
	input, path := filepath.Join(dir, "trace.jsonl"), filepath.Join(dir, "rows.csv")
	if _, err := runLine(t, "", "gen trace --blocks 210 --transactions 1", input); err != nil {
		t.Fatal(err)
	}
	got := replayJSON(t, "", "--warmup 10 --csv", path, input)
	text, _ := os.ReadFile(path)
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	if err != nil || len(rows) != 211 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for field, column := range map[string]string{
		"witness_bytes": "witness_bytes", "wire_bytes": "wire_bytes", "seconds": "validation_seconds",
		"stateless_witness_bytes": "stateless_witness_bytes", "stateless_wire_bytes": "stateless_wire_bytes",
	} {
		var values []float64
		for _, row := range rows[11:] {
			value, _ := strconv.ParseFloat(row[slices.Index(rows[0], column)], 64)
			values = append(values, value)
		}
		slices.Sort(values)
		for name, want := range map[string]float64{"p50": values[99], "p99": values[197], "max": values[199]} {
			if have := got.PerBlock[field][name]; have == 0 || math.Abs(have-want) > 1e-8 {
				t.Errorf("%s of %s is %v, want %v", name, field, have, want)
			}
		}
	}
	if none := replayJSON(t, threeBlocks, "--warmup 3 -"); none.PerBlock != nil {
		t.Errorf("no block was counted, and the tails are %v", none.PerBlock)
	}
}

func TestReplaySweepsAsItReplaysOne(t *testing.T) {
	sweep := replayJSON(t, "", "--cache 20 --policy lru,recent --code-cache 0,1MiB --recent-blocks 1,3", sampleChain)
	sizes := make(map[int]bool)
	for _, got := range sweep.Results {
		flags := fmt.Sprintf("--cache 20 --policy %s --code-cache %d --recent-blocks %d", got.Policy, got.CodeCache, got.RecentBlocks)
		if want := replayJSON(t, "", flags, sampleChain); got.Hits != want.Hits || got.WitnessBytes != want.WitnessBytes {
			t.Errorf("%s: %d hits and %d bytes, and alone %d and %d", flags, got.Hits, got.WitnessBytes, want.Hits, want.WitnessBytes)
		}
		sizes[got.WitnessBytes] = true
	}
	if len(sweep.Results) != 6 || len(sizes) != 6 {
		t.Errorf("%d caches with %d sizes of witness, want 6 of each", len(sweep.Results), len(sizes))
	}
	if one := replayJSON(t, threeBlocks, "--code-cache 16,777,216 -"); one.CodeCache != 16<<20 || one.Results != nil {
		t.Errorf("one size with commas gives %+v", one)
	}
}

func TestReplaySavesATrace(t *testing.T) {
	for _, name := range []string{"trace.jsonl", "trace.jsonl.gz"} {
		path := filepath.Join(t.TempDir(), name)
		replayJSON(t, threeBlocks, "--save-trace", path, "-") // the next run replaces this
		want := replayJSON(t, "", "--cache 20 --save-trace", path, sampleChain)
		if got := replayJSON(t, "", "--cache 20", path); got.Blocks != want.Blocks || got.Accesses != want.Accesses || got.Hits != want.Hits {
			t.Errorf("%s gives %+v, and the chain %+v", name, got, want)
		}
	}
}

func TestReplayChartsCarryTheirCaveats(t *testing.T) {
	path := filepath.Join(t.TempDir(), "report.html")
	for input, caveats := range map[string][]string{
		"-":         {"stand-in state", "no EVM ran", "code not counted", "3 blocks from a cold cache"},
		sampleChain: {"10 blocks from a cold cache"},
	} {
		if _, err := runLine(t, threeBlocks, "replay --report", path, input); err != nil {
			t.Fatal(err)
		}
		page, _ := os.ReadFile(path)
		for _, chart := range strings.Split(string(page), "<svg")[1:] {
			var drawn []string
			for _, text := range regexp.MustCompile(`<text [^>]*>([^<]*)`).FindAllStringSubmatch(chart, -1) {
				drawn = append(drawn, text[1])
			}
			text := strings.Join(drawn, " ")
			wantNotes(t, text, caveats...)
			if strings.Contains(text, "time per block") {
				wantNotes(t, text, "download modelled", runtime.Version())
			}
		}
	}
}

// The chain has uncles, blocks without transactions, and every fork up to Osaka.
func TestReplaySplitsAndSavesAChainOfAllForks(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace.jsonl")
	want := replayJSON(t, "", "--cache 50 --breakdown --save-trace", path, publicdata.Path(t, "chain"))
	if sum := want.Breakdown["account_trie_bytes"] + want.Breakdown["storage_trie_bytes"] + want.Breakdown["code_bytes"]; sum != want.WitnessBytes {
		t.Errorf("the parts add up to %d of %d bytes", sum, want.WitnessBytes)
	}
	if got := replayJSON(t, "", "--cache 50 --hits-only", path); got.Blocks != want.Blocks || got.Accesses != want.Accesses || got.Hits != want.Hits {
		t.Errorf("the trace gives %+v, and the chain %+v", got, want)
	}
}
