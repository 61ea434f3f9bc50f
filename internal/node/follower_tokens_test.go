package node

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/lab/traffic"
	"github.com/shallownode/shallownode/internal/replay/standin"
)

// BenchmarkFollowerTokens gives Amsterdam blocks of 200 million gas of token
// transfers to a follower behind a provider, each the real program with default
// settings. It reports the follower's time from engine_newPayload to VALID, its
// processor time, its peak resident size, and the witnesses. It needs Linux.
func BenchmarkFollowerTokens(b *testing.B) {
	zipf := traffic.Tokens()
	zipf.Parent, zipf.History = 1000, 0
	zipf.Blocks = chain.DefaultRetain + 12 // by then every retained cache is full
	// DefaultSettings would give about as many slots to a contract that is so busy.
	zipf.People, zipf.Accounts, zipf.Slots = 10_000_000, standin.DefaultSettings().Accounts, 50_000_000
	uniform := zipf
	uniform.Exponent = 0 // next to nothing hits, or is accessed twice

	b.Run("zipf", func(b *testing.B) { followTokens(b, zipf) })
	b.Run("uniform", func(b *testing.B) { followTokens(b, uniform) })
}

func followTokens(b *testing.B, plan traffic.Plan) {
	g := realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(0)) })
	plan.Config = g.Ethereum.Config
	built := must(plan.Build(b.Context()))(b)
	w := newWorldOf(b, workingTree.program(b), g, withWitnesses(b, g.Ethereum, built.States, built.Parent, built.Blocks))
	provider := w.start(b.TempDir(), nil)
	follower := w.start(b.TempDir(), provider)

	var total, worst time.Duration
	var witnessBytes, largest, largestFull uint64
	for i, block := range w.blocks {
		w.advance(i, i+1, provider)
		time.Sleep(time.Second) // the provider collects its garbage, on the same cores
		took := follower.consensus.timePayload(block.payload)
		w.advance(i, i+1, follower)
		total, worst = total+took, max(worst, took)
		sum := follower.status().WitnessBytes
		witnessBytes, largest = sum, max(largest, sum-witnessBytes)
		largestFull = max(largestFull, uint64(block.witness.Size()))
	}
	w.check(follower)

	s, blocks := follower.status(), float64(len(w.blocks))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1000*total.Seconds()/blocks, "mean-ms")
	b.ReportMetric(1000*worst.Seconds(), "worst-ms")
	b.ReportMetric(1000*s.ValidationSeconds/blocks, "validation-ms")
	b.ReportMetric(1000*follower.processorTime().Seconds()/blocks, "cpu-ms")
	b.ReportMetric(follower.peak(), "peak-MB")
	b.ReportMetric(provider.peak(), "provider-peak-MB")
	b.ReportMetric(100*float64(s.Hits)/float64(s.Accesses), "hit-%")
	b.ReportMetric(float64(witnessBytes)/blocks/1e6, "witness-MB")
	b.ReportMetric(float64(largest)/1e6, "largest-witness-MB")
	b.ReportMetric(float64(largestFull)/1e6, "largest-full-witness-MB")
}

// processorTime returns how long a process has run, on all cores together.
func (c *child) processorTime() time.Duration {
	const tick, userField, systemField = 10 * time.Millisecond, 13, 14 // see proc_pid_stat(5)
	fields := strings.Fields(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", c.process.Pid)))(c.t)))
	return tick * time.Duration(must(strconv.Atoi(fields[userField]))(c.t)+must(strconv.Atoi(fields[systemField]))(c.t))
}

// timePayload returns how long a new block takes to be found valid, once its
// request is encoded.
func (c consensusClient) timePayload(p payload) time.Duration {
	method, args := p.call()
	for i, arg := range args {
		args[i] = json.RawMessage(must(json.Marshal(arg))(c.t))
	}
	started := time.Now()
	if got := c.insist(method, args...); got != validVerdict(p.Hash()) {
		c.t.Fatalf("block %d is %+v", p.Number(), got)
	}
	return time.Since(started)
}
