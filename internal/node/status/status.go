// Package status holds what a node says about itself. Scripts read these JSON
// names, so they do not change.
package status

import (
	"time"

	"github.com/ethereum/go-ethereum/common"
)

// Status is the answer to shallow_status. Its totals count from the start of
// the process, over every block validated, on any branch.
type Status struct {
	Role  string `json:"role"`
	Enode string `json:"enode"`
	Peers int    `json:"peers"`
	// Syncing is true while the node knows of a better chain than its own, or has Warnings.
	Syncing bool `json:"syncing"`
	// Warnings are the reasons why the head may not be the network's.
	Warnings []string `json:"warnings,omitempty"`

	Height     uint64      `json:"height"`
	HeadHash   common.Hash `json:"head_hash"`
	StateRoot  common.Hash `json:"state_root"`
	HeadSource HeadSource  `json:"head_source"`
	// HeadAgeSeconds is the time since the head's timestamp.
	HeadAgeSeconds uint64 `json:"head_age_seconds"`
	// FinalizedHeight is 0 unless the finalized block is known and kept.
	FinalizedHeight uint64 `json:"finalized_height"`
	// HeadOnTrust is true if blocks are validated, but nothing says that theirs is
	// the network's chain.
	HeadOnTrust bool `json:"head_on_trust"`
	// Skipped are the last stretches of the chain that the head has passed without
	// their being validated.
	Skipped []Range `json:"skipped,omitempty"`
	// Origin is the number of the block at which the caches began empty.
	Origin uint64 `json:"origin"`
	// CacheDigest is the same on all nodes with caches that have this head and
	// origin. A stateless node has the digest of an empty cache.
	CacheDigest    common.Hash `json:"cache_digest"`
	CacheEntries   int         `json:"cache_entries"`
	RetainedCaches int         `json:"retained_caches"`

	Totals
	Supply
	// NoProvider is true while a shallow producer is connected to none.
	NoProvider bool `json:"no_provider"`

	PendingTransactions int `json:"pending_transactions"`
	// MemoryBytes is the resident size of the process.
	MemoryBytes uint64 `json:"memory_bytes"`
	DiskBytes   uint64 `json:"disk_bytes"`
}

// HeadSource is who picks a node's head.
type HeadSource string

// The sources of a head.
const (
	FromSlots       HeadSource = "longest chain"
	FromConsensus   HeadSource = "consensus client"
	FromLightClient HeadSource = "light client"
	FromUpstream    HeadSource = "upstream"
	FromPeers       HeadSource = "peers"
)

// Range is the blocks from one number to another, both included.
type Range struct {
	From uint64 `json:"from"`
	To   uint64 `json:"to"`
}

// Totals are a node's counters.
type Totals struct {
	Blocks       uint64 `json:"blocks"`
	Transactions uint64 `json:"transactions"`
	Accesses     uint64 `json:"accesses"`
	Hits         uint64 `json:"hits"`
	// WitnessBytes is the trie nodes and code received. Producers receive none.
	WitnessBytes uint64 `json:"witness_bytes"`
	// WireBytes is the witnesses received, as peers encoded them.
	WireBytes         uint64  `json:"wire_bytes"`
	ValidationSeconds float64 `json:"validation_seconds"`
	// Forks counts the blocks whose parent already had a child.
	Forks uint64 `json:"forks"`
	// Reorgs counts the changes of head that abandoned a block.
	Reorgs uint64 `json:"reorgs"`
	// Snapshots counts the snapshots taken over from peers.
	Snapshots uint64 `json:"snapshots"`
	// FullerWitnesses counts the blocks whose first witness did not suffice.
	FullerWitnesses uint64 `json:"fuller_witnesses"`
	// PeerFaults counts the times that a peer was dropped for what it sent.
	PeerFaults uint64 `json:"peer_faults"`
	// UpstreamCalls counts each call of a batch and each try, UpstreamBytes is the size
	// of the answers, and UpstreamErrors counts the tries that failed or had a false answer.
	UpstreamCalls  uint64 `json:"upstream_calls"`
	UpstreamBytes  uint64 `json:"upstream_bytes"`
	UpstreamErrors uint64 `json:"upstream_errors"`
	// RPCErrors counts the requests that the node answered with a JSON-RPC error.
	RPCErrors uint64 `json:"rpc_errors"`
}

// Block describes a block that a node has validated or produced.
type Block struct {
	Number       uint64         `json:"number"`
	Hash         common.Hash    `json:"hash"`
	Parent       common.Hash    `json:"parent"`
	Slot         uint64         `json:"slot"`
	Producer     common.Address `json:"producer"`
	Transactions int            `json:"transactions"`
	GasUsed      uint64         `json:"gas_used"`
	Accesses     int            `json:"accesses"`
	Hits         int            `json:"hits"`
	// WitnessBytes is the trie nodes and code received. Producers receive none.
	WitnessBytes int `json:"witness_bytes"`
	// WireBytes is the witnesses received, as peers encoded them.
	WireBytes int `json:"wire_bytes"`
	// StrippedBytes and StatelessBytes are the sizes of the two witnesses. Only
	// the block's own producer, which makes both, reports them.
	StrippedBytes     int     `json:"stripped_bytes,omitempty"`
	StatelessBytes    int     `json:"stateless_bytes,omitempty"`
	ValidationSeconds float64 `json:"validation_seconds"`
	// SealedAt, too, is known only to the producer. ValidAt is when this node reached its verdict.
	SealedAt time.Time `json:"sealed_at,omitzero"`
	ValidAt  time.Time `json:"valid_at"`
}

// Head describes a node's block tree after a change.
type Head struct {
	Number uint64      `json:"number"`
	Hash   common.Hash `json:"hash"`
	// Abandoned is the number of blocks that the change took off the chain.
	Abandoned int `json:"abandoned"`
	// Retained lists the blocks that hold a cache.
	Retained []common.Hash `json:"retained"`
}
