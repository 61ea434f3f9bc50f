package devnet

import (
	"maps"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
)

// treeDepth is the number of heights that the tree remembers.
const treeDepth = 1024

// ForkCause says why a block was built on a parent that had a child already.
type ForkCause string

// The causes of a fork.
const (
	// LotteryFork is a block of a slot that had another winner, who built on the same parent.
	LotteryFork ForkCause = "lottery"
	// LateFork is a block whose producer lacked one of an earlier slot: that was
	// still on its way, or the producer was cut off or catching up.
	LateFork ForkCause = "late"
)

// ForkCounts counts the blocks that were produced on a parent that had a child
// already, in all and by their ForkCause.
type ForkCounts struct {
	Forks        int `json:"forks"`
	LotteryForks int `json:"lottery_forks"`
	LateForks    int `json:"late_forks"`
}

// Block is what the nodes together have said about a block.
type Block struct {
	Number       uint64      `json:"number"`
	Hash         common.Hash `json:"hash"`
	Parent       common.Hash `json:"parent"`
	Slot         uint64      `json:"slot"`
	Producer     string      `json:"producer"`
	Fork         ForkCause   `json:"fork,omitempty"`
	Transactions int         `json:"transactions"`
	Accesses     int         `json:"accesses"`
	Hits         int         `json:"hits"`
	// The sizes of the two witnesses, as the producer made them.
	ShallowBytes   int `json:"shallow_bytes"`
	StatelessBytes int `json:"stateless_bytes"`
	// The mean time that the nodes of each role took to validate the block; 0 until one has.
	ShallowSeconds   float64 `json:"shallow_seconds"`
	StatelessSeconds float64 `json:"stateless_seconds"`
	// Delays is the mean time from the block's sealing to the verdicts of each role's
	// nodes, its producer aside. It is replaced and never changed, so a View may share it.
	Delays map[protocol.Role]float64 `json:"delay_seconds,omitempty"`
	// CachedBy names the running nodes that hold the block's cache. Only a View sets it.
	CachedBy []string `json:"cached_by"`

	shallowReports, statelessReports float64

	sealedAt time.Time // zero until its producer has reported
	verdicts []verdict // each other node's first
}

type verdict struct {
	by *member
	at time.Time
}

// tree holds the recent blocks of all branches that were produced in this run.
type tree struct {
	blocks map[common.Hash]*Block
	// children maps a block to those produced on top of it, in the order of their reports.
	children map[common.Hash][]*Block
	height   uint64
	forks    ForkCounts
}

func newTree() *tree {
	return &tree{blocks: make(map[common.Hash]*Block), children: make(map[common.Hash][]*Block)}
}

// record merges one node's report into the tree; reports come in any order. If
// this is the report of the block's producer it returns the block, and the
// rival that it forks from, if any.
func (t *tree) record(from *member, report *status.Block) (produced, rival *Block) {
	b := t.block(report)
	switch {
	case report.StatelessBytes > 0:
		// Only a block's producer knows that size.
		if b.Producer != "" {
			return nil, nil
		}
		b.Producer, b.Accesses, b.Hits, b.sealedAt = from.name, report.Accesses, report.Hits, report.SealedAt
		b.ShallowBytes, b.StatelessBytes = report.StrippedBytes, report.StatelessBytes
		b.countDelays(b.verdicts...)
		return b, t.addChild(b)
	case from.kind.role() == protocol.Shallow:
		b.shallowReports++
		b.ShallowSeconds += (report.ValidationSeconds - b.ShallowSeconds) / b.shallowReports
	case from.kind == statelessKind:
		b.statelessReports++
		b.StatelessSeconds += (report.ValidationSeconds - b.StatelessSeconds) / b.statelessReports
	}
	// A node validates a block again after a restart, or on its way to a deep fork.
	if from.name != b.Producer && !slices.ContainsFunc(b.verdicts, func(v verdict) bool { return v.by == from }) {
		v := verdict{from, report.ValidAt}
		b.verdicts = append(b.verdicts, v)
		b.countDelays(v)
	}
	return nil, nil
}

// block returns the block of a report, which it adds if it is new.
func (t *tree) block(report *status.Block) *Block {
	b := t.blocks[report.Hash]
	if b == nil {
		b = &Block{Number: report.Number, Hash: report.Hash, Parent: report.Parent, Slot: report.Slot, Transactions: report.Transactions}
		t.blocks[b.Hash] = b
	}
	if b.Number > t.height {
		t.height = b.Number
		old := func(_ common.Hash, b *Block) bool { return b.Number+treeDepth <= t.height }
		maps.DeleteFunc(t.blocks, old)
		maps.DeleteFunc(t.children, func(parent common.Hash, children []*Block) bool { return old(parent, children[0]) })
	}
	return b
}

// addChild returns the block's rival: a sibling of its own slot, or else the first.
func (t *tree) addChild(b *Block) (rival *Block) {
	siblings := t.children[b.Parent]
	t.children[b.Parent] = append(siblings, b)
	if len(siblings) == 0 {
		return nil
	}
	t.forks.Forks++
	if i := slices.IndexFunc(siblings, func(sibling *Block) bool { return sibling.Slot == b.Slot }); i >= 0 {
		b.Fork = LotteryFork
		t.forks.LotteryForks++
		return siblings[i]
	}
	b.Fork = LateFork
	t.forks.LateForks++
	return siblings[0]
}

// countDelays counts some of the block's verdicts, unless its sealing is yet to be reported.
func (b *Block) countDelays(fresh ...verdict) {
	if b.sealedAt.IsZero() {
		return
	}
	delay := func(v verdict) time.Duration { return max(0, v.at.Sub(b.sealedAt)) } // the clock may be set back
	for _, v := range fresh {
		v.by.countDelay(delay(v))
	}
	b.Delays = make(map[protocol.Role]float64)
	nodes := make(map[protocol.Role]float64)
	for _, v := range b.verdicts {
		role := v.by.kind.role()
		nodes[role]++
		b.Delays[role] += (delay(v).Seconds() - b.Delays[role]) / nodes[role]
	}
}
