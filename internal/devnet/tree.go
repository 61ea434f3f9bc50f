package devnet

import (
	"maps"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
)

// treeDepth is the number of heights that the tree remembers.
const treeDepth = 1024

// Block is what the nodes together have said about a block.
type Block struct {
	Number       uint64      `json:"number"`
	Hash         common.Hash `json:"hash"`
	Parent       common.Hash `json:"parent"`
	Producer     string      `json:"producer"`
	Transactions int         `json:"transactions"`
	Accesses     int         `json:"accesses"`
	Hits         int         `json:"hits"`
	// The sizes of the two witnesses, as the producer made them.
	ShallowBytes   int `json:"shallow_bytes"`
	StatelessBytes int `json:"stateless_bytes"`
	// The mean time that the nodes of each role took to validate the block; 0 until one has.
	ShallowSeconds   float64 `json:"shallow_seconds"`
	StatelessSeconds float64 `json:"stateless_seconds"`
	// CachedBy names the running nodes that hold the block's cache. Only a View sets it.
	CachedBy []string `json:"cached_by"`

	shallowReports, statelessReports float64
}

// tree holds the recent blocks of all branches that were produced in this run.
type tree struct {
	blocks map[common.Hash]*Block
	// firstChild maps a block to the first one produced on top of it.
	firstChild map[common.Hash]*Block
	height     uint64
	forks      int
}

func newTree() *tree {
	return &tree{blocks: make(map[common.Hash]*Block), firstChild: make(map[common.Hash]*Block)}
}

// record merges one node's report into the tree; reports come in any order. If
// this is the report of the block's producer it returns the block, and the
// rival that it forks from, if any.
func (t *tree) record(from *member, report *status.Block) (produced, rival *Block) {
	b := t.blocks[report.Hash]
	if b == nil {
		b = &Block{Number: report.Number, Hash: report.Hash, Parent: report.Parent, Transactions: report.Transactions}
		t.blocks[b.Hash] = b
	}
	if b.Number > t.height {
		t.height = b.Number
		old := func(_ common.Hash, b *Block) bool { return b.Number+treeDepth <= t.height }
		maps.DeleteFunc(t.blocks, old)
		maps.DeleteFunc(t.firstChild, old)
	}
	switch {
	case report.StatelessBytes > 0:
		// Only a block's producer knows that size.
		if b.Producer != "" {
			break
		}
		b.Producer, b.Accesses, b.Hits = from.name, report.Accesses, report.Hits
		b.ShallowBytes, b.StatelessBytes = report.StrippedBytes, report.StatelessBytes
		if rival = t.firstChild[b.Parent]; rival != nil {
			t.forks++
		} else {
			t.firstChild[b.Parent] = b
		}
		return b, rival
	case from.kind.role() == protocol.Shallow:
		b.shallowReports++
		b.ShallowSeconds += (report.ValidationSeconds - b.ShallowSeconds) / b.shallowReports
	case from.kind == statelessKind:
		b.statelessReports++
		b.StatelessSeconds += (report.ValidationSeconds - b.StatelessSeconds) / b.statelessReports
	}
	return nil, nil
}
