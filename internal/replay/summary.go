package replay

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/statecache"
)

// Input is the kind of thing that was replayed.
type Input string

// The kinds of input.
const (
	InputChain     Input = "chain"
	InputWitnesses Input = "witnesses"
	InputRPC       Input = "rpc"
	InputTrace     Input = "trace"
	InputGenerated Input = "generated"
)

// Summary is the outcome of a replay, and its JSON form.
type Summary struct {
	Input           Input                `json:"input"`
	Formats         []string             `json:"formats,omitempty"`
	FirstBlock      uint64               `json:"first_block"`
	LastBlock       uint64               `json:"last_block"`
	WarmupBlocks    int                  `json:"warmup_blocks"`
	ColdStarts      int                  `json:"cold_starts"`               // after gaps; the first block is not one
	Reorganisations int                  `json:"reorganisations,omitempty"` // of a node that was followed
	Pending         int                  `json:"pending_transactions"`      // rows that were left out
	Structure       persistent.Structure `json:"structure"`
	StandIn         *standin.Settings    `json:"stand_in,omitempty"`
	*Upstream                            // nil unless the input is a node

	Result                 // of the first cache
	Results    []Result    `json:"results,omitempty"` // of every cache, in a sweep
	Unbounded  *Limit      `json:"unbounded,omitempty"`
	WorstBlock *WorstBlock `json:"worst_block,omitempty"`
	Notes      []string    `json:"notes"`

	inputs       string // for people; empty where the kind of input says it all
	firstCounted uint64 // the number of the block after the warm-up
	gasLimit     uint64 // of the last block; 0 for a trace
	settings     Settings
	lanes        []*lane
	caveats      []caveat // the last of the notes
}

// A caveat is a note on the method, and the few words of it that go into each chart.
type caveat struct{ sentence, phrase string }

// Upstream is what a replay has cost the node that it asked, with the warm-up.
type Upstream struct {
	upstream.Counts
	// FromProofs counts the blocks whose witness was made from eth_getProof.
	FromProofs int `json:"blocks_from_proofs"`
}

// Result is the totals of one cache, without the warm-up.
type Result struct {
	Policy         statecache.Policy `json:"policy"`
	Cache          int               `json:"cache"`
	CodeCacheBytes int               `json:"code_cache_bytes"`
	RecentBlocks   int               `json:"recent_blocks,omitempty"`

	Blocks       int64   `json:"blocks"`
	Transactions int64   `json:"transactions"`
	Accesses     int64   `json:"accesses"`
	Hits         int64   `json:"hits"`
	HitRate      float64 `json:"hit_rate"`
	CacheEntries int     `json:"cache_entries"`
	*Costs               // nil if only hits were counted
	*Breakdown           // nil unless it was asked for

	HeadHash  common.Hash `json:"head_hash,omitzero"`
	StateRoot common.Hash `json:"state_root,omitzero"`
}

// Costs are the bytes, time and memory that a validator needed.
type Costs struct {
	WitnessBytes          int64     `json:"witness_bytes"`
	WitnessNodeBytes      int64     `json:"witness_node_bytes"`
	WitnessCodeBytes      int64     `json:"witness_code_bytes"`
	StatelessWitnessBytes int64     `json:"stateless_witness_bytes"`
	StatelessNodeBytes    int64     `json:"stateless_node_bytes"`
	StatelessCodeBytes    int64     `json:"stateless_code_bytes"`
	WireBytes             int64     `json:"wire_bytes"`
	StatelessWireBytes    int64     `json:"stateless_wire_bytes"`
	MissProofBytes        *int64    `json:"miss_proof_bytes,omitempty"`
	Seconds               Seconds   `json:"seconds"`
	PerBlock              *PerBlock `json:"per_block,omitempty"` // nil if no block was counted
	MemoryBytes           int64     `json:"memory_bytes"`
	BytesPerEntry         int64     `json:"bytes_per_entry"`
	CacheMemoryBytes      int64     `json:"cache_memory_bytes"`
}

// Seconds split the validator's time. Download is modelled, and no part of Validation.
type Seconds struct {
	Signatures float64 `json:"signatures"`
	Witness    float64 `json:"witness"`
	Execution  float64 `json:"execution"`
	StateRoot  float64 `json:"state_root"`
	Cache      float64 `json:"cache"`
	Validation float64 `json:"validation"`
	Download   float64 `json:"download"`
}

// Limit is what a cache that never evicts achieves.
type Limit struct {
	Hits         int64  `json:"hits"`
	CacheEntries int    `json:"cache_entries"`
	WitnessBytes *int64 `json:"witness_bytes,omitempty"`
	WireBytes    *int64 `json:"wire_bytes,omitempty"`
}

func (s *Summary) fillResults() {
	for _, cache := range s.settings.caches(s.settings.Capacities...) {
		s.Results = append(s.Results, s.resultOf(cache))
	}
	s.Result = s.Results[0]
	if len(s.Results) == 1 {
		s.Results = nil
	}
	for _, l := range s.lanesOf(unbounded) {
		s.Unbounded = &Limit{Hits: l.total.hits, CacheEntries: l.entries}
		if !s.settings.HitsOnly {
			s.Unbounded.WitnessBytes, s.Unbounded.WireBytes = new(l.total.witness.total()), new(l.total.witness.wire)
		}
	}
}

func (s *Summary) resultOf(cache statecache.Settings) Result {
	l := laneFor(s.lanes, cache)
	c := l.total
	result := Result{
		Policy: cache.Policy, Cache: cache.Capacity, CodeCacheBytes: cache.CodeBytes,
		Blocks: c.blocks, Transactions: c.transactions, Accesses: c.accesses, Hits: c.hits, CacheEntries: l.entries,
		HeadHash: s.HeadHash, StateRoot: s.StateRoot,
	}
	if cache.Policy == statecache.Recent {
		result.RecentBlocks = cache.RecentBlocks
	}
	if c.accesses > 0 {
		result.HitRate = c.hitRate()
	}
	if s.settings.HitsOnly {
		return result
	}
	result.Costs = &Costs{
		WitnessBytes: c.witness.total(), WitnessNodeBytes: c.witness.nodes, WitnessCodeBytes: c.witness.code,
		StatelessWitnessBytes: c.stateless.total(), StatelessNodeBytes: c.stateless.nodes, StatelessCodeBytes: c.stateless.code,
		WireBytes: c.witness.wire, StatelessWireBytes: c.stateless.wire,
		MemoryBytes: l.memory, CacheMemoryBytes: l.cacheMemory, BytesPerEntry: l.bytesPerEntry(),
		Seconds: Seconds{
			Signatures: c.times.Signatures.Seconds(), Witness: c.witnessTime.Seconds(), Execution: c.times.Execution.Seconds(),
			StateRoot: c.times.Root.Seconds(), Cache: c.times.Cache.Seconds(),
			Validation: c.validationTime().Seconds(), Download: c.downloadSeconds(s.settings.Bandwidth),
		},
	}
	if s.settings.Bounds {
		result.MissProofBytes = &c.missProofBytes
	}
	if c.blocks > 0 {
		result.PerBlock = l.spreads.tails()
	}
	if s.settings.Breakdown {
		result.Breakdown = l.shares.breakdown()
	}
	return result
}

// lanesOf returns the lanes with the given roles, in that order.
func (s *Summary) lanesOf(roles ...role) (lanes []*lane) {
	for _, role := range roles {
		for _, l := range s.lanes {
			if l.role == role {
				lanes = append(lanes, l)
			}
		}
	}
	return lanes
}
